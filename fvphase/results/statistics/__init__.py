"""What `result.fv` computes from a density."""
