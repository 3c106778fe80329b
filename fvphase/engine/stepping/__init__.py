"""Steppers, and the control of their steps."""
