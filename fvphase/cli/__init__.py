"""The `fvphase` command. It has no logic of its own."""
