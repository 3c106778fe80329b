"""Questions about a function that need no search for its breakpoints."""
