"""Lays a problem out for the engine and drives it from one output to the next."""
