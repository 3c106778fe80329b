"""Work made of many runs. These modules call `solve` as a user would."""
