"""The terms of the equation, one to a file, behind the protocol in `protocol`."""
