"""Where a user's function jumps, bends or has a narrow bump, in time and along an axis."""
