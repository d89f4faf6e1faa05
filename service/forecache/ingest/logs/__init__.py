"""Logs as files and as bodies. What their lines say is in `traffic.logs`."""
