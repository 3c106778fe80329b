"""Grid refinement studies: one problem on several grids, and what their runs say of its error.

`study.py` makes and keeps the runs, `norms.py` measures their differences, and `richardson.py`
turns those into an error. `accuracy.py` and `studies/verification/` are built on these three.
"""
