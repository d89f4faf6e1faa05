"""The life of a slot's plan. It goes back to STALE whenever something it depends on changes, until it is FIXED."""

STALE, DRAFTED, FIXED = range(3)
