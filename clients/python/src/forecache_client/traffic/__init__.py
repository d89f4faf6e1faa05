"""What the service and the agent must agree on: logs, ids, manifests, and the followers of a request.

The service's folder links to this one, so that each distribution carries it under its own name and needs no other.
Its imports of itself are therefore relative. It does no I/O, and imports nothing heavy and nothing of either host.
"""
