"""Reads the planned manifests that a source's URL names, and tells the service which files a start asks for next.

It fetches only playlists, and as nobody in particular. Whether a segment is worth its bytes is for the plan to say.
"""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice

from forecache_client import Plan
from forecache_client.edge.ahead.following import MANIFEST_PATH, MOST_VARIANTS
from forecache_client.edge.ahead.listing import Item, Listing, read_listing
from forecache_client.edge.ahead.reader import PARSING_SHARE
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.filling.queue import Job, RequestQueue
from forecache_client.edge.recent import Recent
from forecache_client.edge.steering import Mode, Steering
from forecache_client.traffic import limits
from forecache_client.traffic.ids import file_of, is_id, slice_id

MOST_RENDITIONS = 4
# A rendition is left out if it has less than this share of the starts of the commonest.
LEAST_SHARE = 0.15
# Of a range of a file.
MOST_SLICES = 3
REREAD_SECONDS = 600.0
MOST_WAITING = 10_000


class Openings:
    def __init__(self, cache: str, queue: RequestQueue, steering: Steering, start_share: Callable[[str], float]):
        self._cache, self._steering, self._start_share = cache, steering, start_share
        self._lock, self._rests_until = threading.Lock(), 0.0
        self._following: tuple[CacheConfig, Plan] | None = None
        # The manifests that are planned and unread, and the openings that the service has not been told.
        self._waiting: OrderedDict[str, None] = OrderedDict()
        self._found: dict[str, list[str]] = {}
        self._read: Recent[None] = Recent(REREAD_SECONDS)
        self._source = queue.add("opening", self._claim)

    def follow(self, mode: Mode, config: CacheConfig, plan: Plan) -> None:
        with self._lock:
            before = self._planned() if self._following and self._following[0] == config else {}
            self._following = (config, plan) if mode == "live" and config.manifests and not config.is_parent else None
            planned = self._planned()
            for name in () if planned is before else planned.keys() - before.keys():
                file = file_of(name)
                is_named = any(file.startswith(start) and file.endswith(end) for start, end in config.manifests)
                if is_named and MANIFEST_PATH.search(file.partition("?")[0]) and len(self._waiting) < MOST_WAITING:
                    self._waiting[name] = None
            if self._waiting:
                self._source.wake()

    def see(self, entries: object) -> float:
        """Any line may be that of a manifest's fill."""
        if entries and self._waiting:
            self._source.wake()
        return math.inf

    def unreported(self) -> dict[str, list[str]]:
        with self._lock:
            return dict(islice(self._found.items(), limits.EDGE_OPENINGS))

    def note_reported(self, reported: Mapping[str, list[str]]) -> None:
        with self._lock:
            for name in reported:
                self._found.pop(name, None)

    def _planned(self) -> Mapping[str, float]:
        return self._following[1].caches[self._cache].objects if self._following else {}

    def _claim(self) -> Job | None:
        """A manifest waits for its fill, so that reading it costs the origin nothing."""
        with self._lock:
            now, planned = time.monotonic(), self._planned()
            if now < self._rests_until or len(self._found) >= MOST_WAITING:
                return None
            for _ in range(min(len(self._waiting), limits.EDGE_OPENINGS)):
                name = self._waiting.popitem(last=False)[0]
                if not self._following or name not in planned or self._read.has(file_of(name), now):
                    continue
                if self._steering.has(name):
                    self._read.note(file_of(name), now)
                    return partial(self._find, file_of(name), *self._following)
                self._waiting[name] = None
        return None

    def _find(self, manifest: str, config: CacheConfig, plan: Plan) -> None:
        if (listing := self._listing(manifest, config, {})) is None:
            return
        found: list[str] = []
        for chain in self._commonest({chain: f"opening {chain}" for chain, items in listing.chains.items() if items}):
            found += _opening_of(listing, chain, config.ids.slice)
        variants = {item.name: f"variant {number}" for number, item in enumerate(listing.variants[:MOST_VARIANTS])}
        for name in self._commonest(variants):
            if not plan.bans(name) and (media := self._listing(name, config, listing.variables)) and not media.is_live:
                found += [name, *_opening_of(media, "", config.ids.slice)]
        with self._lock:
            self._found[manifest] = [name for name in dict.fromkeys(found) if name != manifest][
                : limits.OPENING_OBJECTS
            ]

    def _listing(self, name: str, config: CacheConfig, imported: Mapping[str, str]) -> Listing | None:
        if (got := self._steering.read_public(name)) is None:
            return None
        began = time.thread_time()
        try:
            return read_listing(*got, config.ids, imported, time.time())
        except ValueError:
            # Read-ahead says what is wrong with it, once a viewer plays it.
            return None
        finally:
            with self._lock:
                rest = (time.thread_time() - began) / PARSING_SHARE
                self._rests_until = max(self._rests_until, time.monotonic() - 1) + rest

    def _commonest(self, contexts: Mapping[str, str]) -> list[str]:
        """The commonest is first, since the service learns chances by place. With no evidence, they are as listed."""
        shares = {rendition: self._start_share(context) for rendition, context in contexts.items()}
        least = LEAST_SHARE * max(shares.values(), default=0.0)
        ranked = sorted(shares, key=lambda rendition: -shares[rendition])
        return [rendition for rendition in ranked if shares[rendition] >= least][:MOST_RENDITIONS]


def _opening_of(listing: Listing, chain: str, slice_bytes: int) -> Iterator[str]:
    """Up to the first segment, after which read-ahead takes over. A live stream's viewers start near its end."""
    for item in () if listing.is_live else listing.chains.get(chain, ())[: limits.OPENING_OBJECTS]:
        yield from _objects(item, slice_bytes)
        if item.is_media:
            return


def _objects(item: Item, slice_bytes: int) -> list[str]:
    """A range stands for nothing where the cache could only hold the whole film."""
    if not item.end:
        return [item.name]
    numbers = range(item.start // slice_bytes, (item.end - 1) // slice_bytes + 1) if slice_bytes else range(0)
    return [name for number in numbers[:MOST_SLICES] if is_id(name := slice_id(item.name, number))]
