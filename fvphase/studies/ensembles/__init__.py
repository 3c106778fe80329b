"""A problem as a large ODE system for weighted individuals, solved without the engine.

`cohorts.py` places the individuals, `individuals.py` and `system.py` give their rates,
`integrator.py` steps them, and `binning.py` turns them back into a density.
"""
