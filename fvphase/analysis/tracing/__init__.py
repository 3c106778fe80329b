"""Turn a function of the user's into a graph of operations, or else sample it."""
