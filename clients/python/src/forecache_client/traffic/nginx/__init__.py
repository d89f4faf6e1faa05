"""Reads an nginx's own configuration. Start at `zones`; README.md has the rules.

syntax     from files to directives, with includes
blocks     servers and locations: what each inherits, and which one serves a request
variables  what `set`, `map` and `split_clients` make of a variable
regexes    matches nginx's regular expressions, and finds what a rewrite leaves out of a path
keys       from cache keys to `log_ids`
zones      all that is known of one cache zone
"""
