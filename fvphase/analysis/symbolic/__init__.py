"""What follows from a function's graph alone: ranges, level sets and their crossings."""
