"""Reconstructions, numerical fluxes and the remap."""
