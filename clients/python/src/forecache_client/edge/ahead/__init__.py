"""Read-ahead, for both kinds of steering. Only `reader` and `openings` do I/O or read the clock.

reader     listens to the log, and gives the queue its jobs
titles     the manifests that viewers were served, when each is read, and where a request stands in them
listing    one manifest, as chains of ids
following  what follows a request, by its manifest or else by the plan's rules, and how far ahead
trust      how often each kind of follower is asked for
tokens     the URL at which a viewer would ask for a listed follower
ledger     what has been fetched, and the bound on waste
openings   finds for the service how the titles begin that predictions have brought into the plan
brake      stops it all while most followers are not asked for
"""
