"""`forecache-edge`: makes an nginx or a Varnish hold the plan, and tells the service what it sees.

Start at `agent`. It has five duties, and `duties` runs each in a thread of its own:

    report    sends what the cache holds, gets the deployment's `terms` back, and lets the `guard` judge the results
    requests  sends the access log's requests to the service (`reading`)
    plan      fetches the plan
    steer     hands the plan to the `steering`
    purge     has the steering carry out the deployment's `purges`

There are two kinds of steering, each with further duties. Both hold their fills back with `filling`.

    attached  keeps the plan in a cache that the operator has configured, by asking for objects (`--attach`)
    zones     decides all that a server holds, given the configuration in deploy/
"""
