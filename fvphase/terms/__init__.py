"""The terms of the equation. Each plans itself and builds its own kernels; see `catalogue.py`."""
