"""The two-zone setup: the server runs the configuration in deploy/, and the agent decides all that it holds.

`steering` has three duties, which change the keeper's books under its lock:

    evict     orders the LRU by the logs (`traffic`), and removes what the `target` has no room for (`keeper`)
    fill      fetches what the target has and the cache lacks (`filler`)
    audit     compares the books, a `ledger` for each part of the cache, with what the server really has (`audit`)

A purge (`purging`) runs in the agent's thread for purges.

Beneath the duties:

    server    what they need of `nginx` (whose files `nginx_zone` reads) or `varnish`, each reached through its `port`
    marks     the empty files that steer the server, and that make up a router's `routes`; `bypass` and `varying`
              keep those for the LRU, and `sharing` tells whom a planned copy can serve
    keys      between objects' ids and the server's keys
"""
