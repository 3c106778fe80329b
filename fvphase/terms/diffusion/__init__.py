"""The diffusive flux of one density along one axis."""
