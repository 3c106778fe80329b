"""Finding the header, the units and the rows of data in a file."""
