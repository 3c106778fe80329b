"""An approximate inverse of I − hJ, for Newton's method."""
