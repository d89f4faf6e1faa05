"""The two-zone setup: the server runs the configuration in deploy/, and the agent decides all that it holds.

`steering` has three parts, which change the evictor's indexes under its lock:

    evict     orders the LRU by the logs (`traffic`), and removes what the `target` has no room for (`evictor`)
    fill      fetches what the target has and the cache lacks (`filler`)
    audit     compares the `index` of each part of the cache with what the server really has (`audit`)

A purge (`purging`) runs in the agent's thread for purges. It is repeated if a viewer's fetch may have undone it.

Beneath them:

    port      the connection to the server, for its driver in `servers`
    sharing   whom a planned copy can serve
    wholeness whether the origin has finished writing a file
    marks     the empty files that steer the server
    keys      between objects' ids and the server's keys
"""
