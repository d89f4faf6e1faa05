"""What a replay comes to, in plain words."""
