"""What the server makes of viewers' paths before it looks for a copy, as far as the agent has seen."""

import threading
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from forecache_client.edge.attached.patterns import Selector

MOST_REWRITES = 10_000
MOST_TARGETS = 8
LONGEST_PATH = 1024


class _Target(NamedTuple):
    path: bytes
    is_loose: bool
    is_for_prefixes: bool = False


class _Source(NamedTuple):
    host: str | None
    path: bytes
    # A folder's rewrite holds for all that is under it.
    is_folder: bool


class Rewrites:
    """A rewrite that is wrongly taken to hold for a whole folder purges more, and never less."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._targets: OrderedDict[_Source, list[_Target]] = OrderedDict()

    def learn(self, asked: Selector, kept: Selector) -> None:
        if asked == kept or not kept.path.startswith(b"/") or max(len(asked.path), len(kept.path)) > LONGEST_PATH:
            return
        self._note(asked.host, asked.path, _Target(kept.path, kept.is_loose))
        # Where the name changes, as from /v/7 to /videos/7.mp4, what stands before it still places a prefix.
        folder, _, name = asked.path.rpartition(b"/")
        stem = b"/" + name.partition(b".")[0]
        if len(stem) > 1 and stem in kept.path and not shared_segments(asked.path, kept.path):
            self._note(asked.host, folder + stem, _Target(kept.path.rpartition(stem)[0] + stem, kept.is_loose, True))

    def _note(self, host: str | None, path: bytes, target: _Target) -> None:
        shared = shared_segments(path, target.path)
        before, after = (one.rsplit(b"/", shared)[0] + b"/" * bool(shared) for one in (path, target.path))
        source, target = _Source(host, before, bool(shared)), target._replace(path=after)
        with self._lock:
            targets = self._targets.pop(source, [])
            self._targets[source] = [*(one for one in targets if one != target), target][-MOST_TARGETS:]
            if len(self._targets) > MOST_REWRITES:
                self._targets.popitem(last=False)

    def spell(self, selectors: Mapping[Selector, float]) -> dict[Selector, float]:
        """All their spellings, each with the latest of its times."""
        ordered = sorted(selectors.items(), key=lambda pair: pair[1])
        return {spelling: until for selector, until in ordered for spelling in self.spellings(selector)}

    def spellings(self, selector: Selector) -> set[Selector]:
        """Itself, and what the server may have made of it."""
        host, path, found = selector.host, selector.path, {selector}
        folders = (path[: at + 1] for at, byte in enumerate(path) if byte == ord("/"))
        with self._lock:
            for source in (_Source(host, path, False), *(_Source(host, folder, True) for folder in folders)):
                usable = (one for one in self._targets.get(source, ()) if selector.is_prefix or not one.is_for_prefixes)
                found |= {_rewritten(selector, target, path[len(source.path) :]) for target in usable}
            if selector.is_prefix:
                # A prefix that ends within the host covers hosts that it does not spell.
                for source, targets in self._targets.items():
                    if source.path.startswith(path) and (source.host == host or path == b"/"):
                        below = replace(selector, is_prefix=source.is_folder)
                        found |= {_rewritten(below, target, b"") for target in targets}
        return found


def shared_segments(one: bytes, other: bytes) -> int:
    """How many segments two paths have in common at their ends."""
    pairs = list(zip(one.split(b"/")[:0:-1], other.split(b"/")[:0:-1], strict=False))
    return next((count for count, (mine, theirs) in enumerate(pairs) if mine != theirs), len(pairs))


def _rewritten(selector: Selector, target: _Target, rest: bytes) -> Selector:
    found = replace(selector, path=target.path + rest, is_rewritten=True)
    return found.loosened() if target.is_loose else found
