"""What one cell of a table says: a number, a date, a class label, a unit or a column name."""
