"""What the fills of both kinds of steering share: their limits, a wait after a failure, and the sizes found."""
