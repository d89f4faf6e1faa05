"""Compares the books with what the server really has. The lock is taken an object at a time, so fills go on."""

from forecache_client.edge.zones.keeper import Keeper


def audit(keeper: Keeper) -> bool:
    """False if shadow mode cut it short."""
    server = keeper.server
    in_lru, planned = server.lru_keys(), {*keeper.marks.keys(), *server.planned_keys()}
    with keeper.lock:
        if keeper.mode == "shadow":
            return False
        keeper.mend_bans()
        planned.update(keeper.held)
        reactive = []
        if in_lru is not None:
            # Newest first, because each one that the books lack goes in as the oldest.
            reactive = [*reversed(in_lru), *{*keeper.lru, *keeper.waiting}.difference(in_lru)]
    for check, keys in ((keeper.check_planned, planned), (keeper.check_lru, reactive)):
        for key in keys:
            with keeper.lock:
                if keeper.mode not in ("live", "lru"):
                    return False
                if key not in keeper.filling:
                    check(key)
    return True
