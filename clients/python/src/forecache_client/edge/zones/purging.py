"""Carries out a purge, and keeps the books and the fills in step with it."""

from collections.abc import Iterable

from forecache_client.edge.purges import Purge
from forecache_client.edge.zones.keeper import Keeper
from forecache_client.edge.zones.keys import id_of_key


def carry_out(purge: Purge, keeper: Keeper) -> None:
    """Meanwhile nothing that it covers is filled, because a fill could promote a copy that is about to go."""
    with keeper.lock:
        keeper.purging = purge
        keeper.spoiled.update(key for key in keeper.filling if purge.covers(id_of_key(key)))
        booked = [*keeper.held, *keeper.waiting, *keeper.lru]
    try:
        check_again(keeper.server.purge(purge, [key for key in booked if purge.covers(id_of_key(key))]), keeper)
    finally:
        keeper.purging = None


def check_again(keys: Iterable[str], keeper: Keeper) -> None:
    for key in keys:
        with keeper.lock:
            if key in keeper.filling:
                keeper.spoiled.add(key)
            elif key in keeper.held:
                keeper.check_planned(key)
            elif key in keeper.lru or key in keeper.waiting:
                keeper.check_lru(key)
