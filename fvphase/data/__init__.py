"""Measurements: `read_table`, `from_samples`, `from_counts`, and the times that `fit` reads.

`sources.py` opens a file as text, with the help of `formats/`. `layout/` finds its header, and
`reading.py` makes a `DataTable` of it. `notation/` interprets single cells. `estimation/` turns
samples into a density, and `classes/` does so for counts by class.

Throughout, a *gap* is a missing value, and a *place* is a file, row and column for a message.
"""
