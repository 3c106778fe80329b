"""The semi-discrete equation dy/dt = f(t, y): its value, and its product with the Jacobian."""
