"""The problem's scales, and every point at which a function is tried before a run."""
