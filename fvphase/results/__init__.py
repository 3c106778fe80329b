"""The result Dataset: its layout, accessor, plots and file format."""
