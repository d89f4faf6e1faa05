"""What each request earned, the running sums, and the best plan in hindsight."""
