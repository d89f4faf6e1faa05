"""What a service does before it is ready, done once for all that `forked` starts."""

from importlib import import_module

from forecache.runtime.tuning import collect_seldom

collect_seldom()
for name in ("forked", "forecache.cli", "forecache.api.server"):
    import_module(name)
import_module("forecache.runtime.warmup").warm_up()
