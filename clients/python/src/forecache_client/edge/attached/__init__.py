"""`--attach`: keeps a plan in a cache that is an LRU, over plain HTTP, and changes nothing in its configuration.

A HEAD moves an object to the front of the LRU, and fetches it if it is not there. So the agent *touches* each planned
object before it reaches the tail, and fills by asking. All else flows through the rest, which is the reactive share.

`steering` has four workers:

    watch     reads the log, and lets the `scheduler` say which objects are due
    touch     sends their touches, many at a time, over a `connection` to the `addresses` of their ids
    fill      asks for each planned object that the cache lacks, and checks that it was stored
    sweep     purges again what came back although it is banned, or was on its way during a purge

The scheduler does no I/O. It decides from these:

    recency   the server's LRU order, mirrored from the log
    turnover  how deep and how old a copy really gets before the server drops it
    margins   how early to touch, and the least reactive share at which the touches stay few

The `requester` sends the touches and the fills. For a purge, `patterns` finds copies by their keys.
"""
