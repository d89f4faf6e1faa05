"""The subcommands that call a running service over its HTTP API."""
