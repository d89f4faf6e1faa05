"""`--attach`: keeps a plan in a cache that is an LRU, over plain HTTP, and changes nothing in its configuration.

Any request moves an object to the front of the LRU, and fetches it if it is not there. So the agent *touches* each
planned object before it reaches the tail, and fills by asking. All else flows through the rest, the reactive share.

`steering` listens to the log, and lets the `scheduler` say which objects are due. That does no I/O, and goes by these:

    recency   the server's LRU order, mirrored from the log
    turnover  how deep and how old a copy really gets before the server drops it
    margins   how early to touch, and the least reactive share at which the touches stay few

The `toucher` and the `filler` then act. Every fill and read-ahead goes through the `fetcher`, which first consults:

    permissions  whether the operator's credentials may be used
    trials       what the site does with an error, and with a request that lacks Origin

The `renewer` fetches popular objects again as they expire.
The `requester` sends each request to its `addresses`, and finds its line in the log.
Behind a balancer, read-ahead goes to the cache of the `pool` that owns the follower.
`purging` removes copies under the `patterns` and `rewrites` of their ids, asks for a few `witnesses` as its
`verification`, and sweeps up the `strays` that come back.
"""
