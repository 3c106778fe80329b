"""What all steppers share: the choice of steps, the error norm, and events."""
