"""Hyperbolic systems: densities whose fluxes take each other."""
