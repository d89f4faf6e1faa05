"""`forecache-edge`: makes a cache server hold the plan, and tells the service what it sees. Start at `agent`.

reading   follows the log, parses each line once, and reports the requests
attached  keeps the plan in a cache that the operator has configured, by asking for objects (`--attach`)
zones     decides all that a server holds, given the configuration in deploy/
ahead     fetches what follows each request, by the rules in the plan
filling   the one queue of requests to the server, and the rules that both kinds of steering keep in them
setup     reads the flags' values from the server, creates the deployment, and checks the setup
servers   all that differs between nginx and Varnish
"""
