"""Hyperbolic systems: densities whose fluxes depend on each other.

A *component* is one density of a system. A *divisor* is a component that some flux divides by, as
q²/h does by h. A component is *carried* if its flux is itself times a velocity.
"""
