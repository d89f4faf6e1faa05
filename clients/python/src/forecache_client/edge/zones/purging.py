"""Carries out a purge, and keeps the indexes and the fills in step with it."""

from collections.abc import Iterable

from forecache_client.edge.purges import Purge
from forecache_client.edge.zones.evictor import Evictor
from forecache_client.edge.zones.keys import id_of_key


def carry_out(purge: Purge, evictor: Evictor) -> None:
    """Meanwhile nothing that it covers is filled, because a fill could promote a copy that is about to go."""
    with evictor.lock:
        evictor.purging = purge
        under_way = (*evictor.filling, *evictor.reading_ahead)
        evictor.stale_fills.update(key for key in under_way if purge.covers(id_of_key(key)))
        indexed = [*evictor.held, *evictor.waiting, *evictor.lru]
    try:
        check_again(evictor.server.purge(purge, [key for key in indexed if purge.covers(id_of_key(key))]), evictor)
    finally:
        evictor.purging = None


def check_again(keys: Iterable[str], evictor: Evictor) -> None:
    for key in keys:
        with evictor.lock:
            if key in evictor.filling:
                evictor.stale_fills.add(key)
            elif key in evictor.held:
                evictor.check_planned(key)
            elif key in evictor.lru or key in evictor.waiting:
                evictor.check_lru(key)
