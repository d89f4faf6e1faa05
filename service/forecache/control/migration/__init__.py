"""Carries what was learned across a new configuration, forgetting, and a snapshot."""
