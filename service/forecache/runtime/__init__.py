"""Where the controller meets the store and the clock: logs, snapshots, owners, leases and timers."""
