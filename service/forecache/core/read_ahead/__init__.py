"""Read-ahead: a request starts fetches of the objects that are likely to follow it.

Every rule is tried on every request (`trials`), but only one in force fetches (`fetching`). Which are in force changes
only as a slot closes (`judging`), so an edge that holds the slot's plan fetches what is scored here.
"""
