"""What a user states: immutable, and checked when built."""
