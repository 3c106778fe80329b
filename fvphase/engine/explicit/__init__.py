"""The explicit steppers: Runge–Kutta, and the one-stage step beside it."""
