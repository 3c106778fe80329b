"""A problem as the large ODE system that it stands for."""
