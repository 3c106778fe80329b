"""What a run tells its user: warnings, and why it failed."""
