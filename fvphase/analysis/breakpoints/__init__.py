"""Where a function jumps, has a kink or is narrow, along an axis or in time.

The graph gives level sets at which that may happen (`symbolic/level_sets.py`), a search finds where
the coordinate crosses them (`symbolic/crossings.py`), and the function's values on both sides show
which crossings matter (`restriction.py`). Parts that could not be traced are sampled finely.
"""
