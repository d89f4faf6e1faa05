"""Sets the agent up from what the server says of itself, and checks the setup.

findings     what was read from the server, by `nginx` from its configuration, or by `varnish` from the running one
log_lines    the lines that an nginx needs for the agent's log, and where they go
enrolment    creates the deployment or its cache, and names what differs from the server
reloads      notices when nginx takes up another configuration
check        `--check`, which follows one object through everything
start_check  the same at every start, as far as it costs nothing
verdicts     what both make of a line of the log
"""
