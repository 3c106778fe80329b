"""Boundary conditions, and the outflows that are measured at the ends of an axis."""
