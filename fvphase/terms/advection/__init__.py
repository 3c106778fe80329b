"""Transport of one density by a velocity or a flux."""
