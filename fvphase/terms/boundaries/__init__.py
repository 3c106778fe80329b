"""The ends of an axis."""
