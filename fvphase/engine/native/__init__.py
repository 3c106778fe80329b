"""Records, routines and threads: what the rest of the engine is written in."""
