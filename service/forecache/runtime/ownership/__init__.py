"""Which process runs a deployment, and its one writer there."""
