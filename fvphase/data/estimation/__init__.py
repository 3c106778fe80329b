"""Density estimation from samples."""
