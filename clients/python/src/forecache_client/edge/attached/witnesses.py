"""Chooses what to ask an attached server for after a purge.

Asking for a copy that is gone costs a fetch, so only a few *witnesses* are asked for. A site's rules mostly go by
folder and extension, so one witness speaks for all of its *kind*.
"""

import math
import posixpath
import secrets
from collections import Counter
from dataclasses import dataclass

from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.purges import Purge
from forecache_client.traffic.ids import SLICE, file_of

MOST_KNOWN = 1000
MOST_NEIGHBOURS = 4


@dataclass(eq=False)
class Witness:
    name: str
    selector: Selector
    until: float
    # Whether it is purged, and the log shows that it was cached.
    is_known: bool = False
    size: int = 0
    # Of one that is asked for only to learn where the server keeps this prefix.
    prefix: Selector | None = None

    @property
    def kind(self) -> str:
        folder, file = posixpath.split(self.selector.path)
        return f"{self.selector.host} {folder!r} {posixpath.splitext(file)[1]!r}"


def choose_witnesses(requester: Requester, purge: Purge, known: dict[str, int]) -> list[Witness]:
    """`known` has the sizes of the purged ids that the log shows to be cached."""
    rule = requester.ids
    first_slice = f"{SLICE}0" if rule.slice else ""

    def witness(name: str, until: float, prefix: str | None = None) -> Witness:
        stands_for = None if prefix is None else Selector.of(prefix, True, rule)
        return Witness(name, Selector.of(name, False, rule), until, name in known, known.get(name, 0), stands_for)

    files = {file_of(name): name for name in reversed(_smallest_of_each_folder_first(known)[:MOST_KNOWN])}
    found = [witness(name, purge.until(file) or math.inf) for file, name in files.items()]
    found += [witness(name + first_slice, until) for name, until in purge.objects.items() if name not in files]
    unseen = [prefix for prefix in purge.prefixes if "/" in prefix and not any(one.startswith(prefix) for one in files)]
    for number, prefix in enumerate(unseen):
        # A made-up name shows how the server rewrites paths, and only a real copy shows what its key is.
        names = [f"{prefix}forecache-{secrets.token_hex(4)}{first_slice}"]
        names += _neighbours(requester, prefix, known) if number < MOST_NEIGHBOURS else []
        found += [witness(name, purge.prefixes[prefix], prefix) for name in names]
    return [one for one in found if one.selector.path.startswith(b"/")]


def _neighbours(requester: Requester, prefix: str, purged: dict[str, int]) -> list[str]:
    """A cached id from the nearest folder above the prefix that has one, short of the root."""
    with requester.lock:
        names = list(requester.scheduler.recency.copies)
    while "/" in (prefix := prefix.rpartition("/")[0]):
        if name := next((name for name in names if name.startswith(prefix + "/") and name not in purged), None):
            return [name]
    return []


def _smallest_of_each_folder_first(sizes: dict[str, int]) -> list[str]:
    ranks, counts = {}, Counter[str]()
    for name in sorted(sizes, key=sizes.__getitem__):
        counts[folder := posixpath.dirname(name)] += 1
        ranks[name] = counts[folder]
    return sorted(ranks, key=ranks.__getitem__)
