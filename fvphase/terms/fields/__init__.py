"""Windows and kernels: fields that sum a density around each point."""
