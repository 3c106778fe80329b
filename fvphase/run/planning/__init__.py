"""What a run works out about its problem before the first step."""
