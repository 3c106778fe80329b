"""Grouped data: the edges of the classes, and a smooth density from their counts."""
