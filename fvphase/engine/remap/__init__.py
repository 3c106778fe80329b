"""The remap scheme, which follows characteristics and so has a stepper of its own."""
