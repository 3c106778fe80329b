"""Sources that act on each cell alone."""
