"""The compiled solver. It sees arrays and numbers only: no names, no xarray, no model."""
