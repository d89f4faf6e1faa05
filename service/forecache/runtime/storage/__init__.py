"""A deployment in the store: its log, snapshots and backups."""
