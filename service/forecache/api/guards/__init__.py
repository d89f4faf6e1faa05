"""What a call passes before it reaches its route."""
