"""Whether to trust a run."""
