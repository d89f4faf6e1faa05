"""Read-ahead: a request starts fetches of the objects that are likely to follow it."""
