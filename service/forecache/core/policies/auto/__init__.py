"""`auto`: forecast each object's next request, hold the best by value for their footprint, and leave a reactive share.

Each cache learns on its own stream: the requests that reach it because no better cache served them.
"""
