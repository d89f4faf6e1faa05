"""Marks are empty files by which the agent steers the cache server, which tests for them at each request."""
