"""Reconstructions, numerical fluxes, and the table of schemes."""
