"""Aggregation and breakage, which couple every cell of a line to every other.

`sizes.py` fits a profile of the count inside each cell. `aggregation.py` and `breakage.py` turn one
line's profiles into births and deaths, and `births_and_deaths.py` adds those to the operator.
"""
