"""Turns user functions into line functions that the engine can call."""
