"""One problem for many parameter values."""
