"""The models that ship with fvphase. Each file defines `problem` and runs when copied."""
