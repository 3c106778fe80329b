"""Makes the engine's records from a plan."""
