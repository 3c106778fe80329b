"""Where the cells are, how a pass visits them, and how a function is averaged over them."""
