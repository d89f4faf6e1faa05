"""Access logs as edges and shippers write them, turned into requests.

No message quotes anything from a log. Messages are stored with receipts, and any part of a damaged line may be a
client's address.
"""
