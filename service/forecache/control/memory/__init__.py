"""What a deployment takes in memory, and what an event would add."""
