"""Aggregation and breakage, which join every cell of a line to every other."""
