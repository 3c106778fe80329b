"""`verify`: `evidence.py` gathers errors and cross-checks, and `verdict.py` judges them."""
