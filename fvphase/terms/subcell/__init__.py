"""Corrections for features that are narrower than a cell."""
