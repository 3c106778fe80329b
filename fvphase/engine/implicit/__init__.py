"""The implicit stepper, for stiff models. It is built when a run first needs it."""
