"""Copies of a function together with everything that it reads."""
