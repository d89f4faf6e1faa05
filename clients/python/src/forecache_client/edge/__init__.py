"""`forecache-edge`: makes a cache server hold the plan, and tells the service what it sees.

Start at `agent`. It has five workers, each a thread that `workers` runs:

    report    sends what the cache holds, gets the `cache_config` back, and lets the `guard` judge the results
    requests  sends the access log's requests to the service (`reading`)
    plan      fetches the plan
    steer     hands the plan to the `steering`
    purge     has the steering carry out the deployment's `purges`

There are two kinds of steering, each with further workers. Both hold their fills back with `filling`.

    attached  keeps the plan in a cache that the operator has configured, by asking for objects (`--attach`)
    zones     decides all that a server holds, given the configuration in deploy/

With either, `ahead` fetches what follows each request, by the rules in the plan.

All that differs between nginx and Varnish is in `servers`.
"""
