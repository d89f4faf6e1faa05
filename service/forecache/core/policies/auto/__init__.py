"""`auto`: forecast each object's next request, hold the best by value for their footprint, and leave a reactive share.

Each cache learns on its own stream: the requests that reach it because no better cache served them.

Before a slot, `probabilities` weighs what the sources predict, `candidates` ranks the cells, `allotment` says how much
room there is, and `placement` drafts the changes, each of which must pay what `fills` charges. `forecasting` calls
them in turn.
"""
