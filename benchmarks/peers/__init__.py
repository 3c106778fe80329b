"""fvphase against other solvers. See `python -m benchmarks.peers --help`."""
