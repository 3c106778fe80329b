"""The statements of the terms that a model gives by keyword, such as its `velocity`."""
