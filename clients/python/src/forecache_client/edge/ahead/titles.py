"""The manifests that viewers were served: when each is to be read, and where a request stands in them.

A manifest is read again only after a viewer's request for it has reached the origin, since only then can it differ.
"""

from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from forecache_client.edge.ahead.listing import ITEM_BYTES, Item, Listing, folder_of
from forecache_client.edge.ahead.trust import Evidence
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.recent import Recent

MOST_BYTES = 128 << 20
TITLE_BYTES = 4 * ITEM_BYTES
MOST_UNREAD = 1000
# After that long, an unread manifest has no viewers left.
UNREAD_SECONDS = 60.0
# One on demand is read again no sooner than this, unless it is cached and its size has changed.
REREAD_SECONDS = 60.0
# A live one is read again after this share of a segment's length: if that costs the origin nothing, and if it does.
CACHED_LIVE_SHARE, UNCACHED_LIVE_SHARE = 0.2, 0.9
SHORTEST_SEGMENT = 0.5
# A folder counts as live for this long after the last sign of it.
LIVE_SECONDS = 600.0


class Asked(NamedTuple):
    """A viewer's request for a manifest."""

    viewer: ViewerRequest
    size: int
    time: float


class Watch(NamedTuple):
    """The latest request for a live rendition's furthest segment."""

    item: Item
    viewer: ViewerRequest
    size: int
    time: float


@dataclass(eq=False)
class Title:
    """One manifest. If its URLs are signed for one viewer, it is found by those, and not by ids."""

    name: str
    asked: Asked
    is_personal: bool = False
    # None until it is read, and if it cannot be.
    listing: Listing | None = None
    # The request with which it was last read, at that reading's time; what that gave; and whether the cache had it.
    read: Asked | None = None
    digest: int = 0
    was_cached: bool = False
    # Only while it goes by the clock.
    body: bytes = b""
    may_have_changed: bool = True
    # Whether viewers have signatures of their own, so that each one's manifest must be read.
    is_signed: bool = False
    # When it began to wait to be read.
    since: float = 0.0
    evidence: dict[str, Evidence] = field(default_factory=dict)
    watches: dict[str, Watch] = field(default_factory=dict)
    memory: int = 0

    @property
    def is_live(self) -> bool:
        return bool(self.listing and self.listing.is_live)

    def index_key(self, item: Item) -> str | bytes:
        return item.url if self.is_personal else item.name

    def is_due(self, now: float) -> bool:
        if self.read is None:
            return True
        if self.listing and self.listing.is_live:
            share = CACHED_LIVE_SHARE if self.was_cached else UNCACHED_LIVE_SHARE
            rest = share * max(self.listing.seconds, SHORTEST_SEGMENT)
        else:
            rest = 0.0 if self.was_cached and self.asked.size != self.read.size else REREAD_SECONDS
        return self.may_have_changed and now - self.read.time >= rest


class Place(NamedTuple):
    start: int
    title: Title
    chain: str
    at: int

    @property
    def items(self) -> list[Item]:
        assert self.title.listing is not None
        return self.title.listing.chains[self.chain]


class Titles:
    def __init__(self) -> None:
        # The last used is last.
        self._titles: OrderedDict[tuple[str, bytes], Title] = OrderedDict()
        # A file that is read by ranges has a place for each. They are all of one title.
        self._places: dict[str | bytes, list[Place]] = {}
        self._unread: OrderedDict[Title, None] = OrderedDict()
        self._reading: set[Title] = set()
        # By a media playlist's id, its master's variables.
        self._variants: Recent[dict[str, str]] = Recent()
        # Each with whether it is DASH, whose players need not ask for the manifest again.
        self._live_folders: Recent[bool] = Recent(LIVE_SECONDS)
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._titles)

    def see(self, name: str, asked: Asked, reached_origin: bool) -> Title:
        title = self._title(name, asked, is_personal=False)
        if title.is_signed and title.read and title.read.viewer.url != asked.viewer.url:
            title = self._title(name, asked, is_personal=True)
        title.may_have_changed |= reached_origin or (title.read is not None and title.listing is None)
        if title.is_due(asked.time):
            self.queue(title, asked.time)
        return title

    def see_named(self, name: str, asked: Asked) -> Title:
        """Another agent of the pool names it. Only the cache that owns it sees it change, so it always may have."""
        known = self._titles.get((name, b""))
        return self.see(
            name, asked._replace(size=known.asked.size) if known else asked, not (known and known.was_cached)
        )

    def read_for_each_viewer(self, title: Title) -> None:
        if not (title.is_signed or title.is_personal):
            title.is_signed = True
            self.see(title.name, title.asked, False)

    def queue(self, title: Title, now: float) -> None:
        if title not in self._reading and title not in self._unread:
            self._unread[title], title.since = None, now
            if len(self._unread) > MOST_UNREAD:
                self.note_live(self._unread.popitem(last=False)[0].name, now)

    def has_unread(self) -> bool:
        return bool(self._unread)

    def is_pending(self, title: Title) -> bool:
        return title in self._reading or title in self._unread

    def take_unread(self, now: float) -> Title | None:
        """Follow with `note_read`."""
        while self._unread:
            title = self._unread.popitem(last=False)[0]
            if now - title.since <= UNREAD_SECONDS:
                self._reading.add(title)
                return title
        return None

    def note_read(self, title: Title, listing: Listing | None, may_be_live: bool, now: float) -> None:
        self._reading.discard(title)
        if self._titles.get(_key_of(title)) is title and listing is not title.listing:
            self._unindex(title)
            title.listing = listing
            self._index(title)
        for folder in (folder_of(title.name), *(listing.folders if listing else ())) if may_be_live else ():
            self._live_folders.note(folder, now, ".mpd" in title.name)

    def imported_by(self, name: str) -> dict[str, str] | None:
        """None unless a master playlist lists it."""
        return self._variants.get(name, 0)

    def place_of(self, name: str, url: bytes, first_byte: int) -> Place | None:
        if not (places := self._places.get(url) or self._places.get(name)):
            return None
        self._titles.move_to_end(_key_of(places[0].title))
        return places[max(bisect_right(places, first_byte, key=lambda place: place.start) - 1, 0)]

    def awaits_manifest(self, asked_at: float, name: str, is_urgent: bool) -> bool:
        """Whether a manifest that came before a request is still unread. In a hurry, only one above it counts."""
        if not (self._reading or self._unread):
            return False
        if is_urgent:
            folders = set(_folders_above(name))
            return any(folder_of(pending.name) in folders for pending in (*self._reading, *self._unread))
        return any(pending.since <= asked_at for pending in (*self._reading, *islice(self._unread, 1)))

    def note_live(self, name: str, now: float) -> None:
        """For a stream whose manifest is not known: a follower was absent or unfinished, and then came."""
        self._live_folders.note(folder_of(name), now)

    def is_live(self, name: str, now: float) -> bool:
        """An encoder may write a live segment under its final name, so only a listed one is known to be whole."""
        folder = next((folder for folder in _folders_above(name) if self._live_folders.has(folder, now)), None)
        if folder and self._live_folders.get(folder, now):
            self._live_folders.note(folder, now, True)
        return folder is not None

    def _title(self, name: str, asked: Asked, is_personal: bool) -> Title:
        fresh = Title(name, asked, is_personal)
        title = self._titles.setdefault(_key_of(fresh), fresh)
        title.asked = asked
        self._titles.move_to_end(_key_of(title))
        if title is fresh:
            self._index(title)
        return title

    def _index(self, title: Title) -> None:
        listing = title.listing or Listing()
        for chain, items in listing.chains.items():
            for at, item in enumerate(items):
                place, places = Place(item.start, title, chain, at), self._places.get(key := title.index_key(item))
                if not places or places[0].title is not title:
                    self._places[key] = [place]
                elif item.start > places[-1].start:
                    places.append(place)
        shared = sum(map(len, listing.variables.values())) // max(len(listing.variants), 1)
        for variant in listing.variants:
            self._variants.note(variant.name, 0, listing.variables, shared)
        title.memory = TITLE_BYTES + 3 * len(title.asked.viewer.url) + listing.memory + len(title.body)
        self._bytes += title.memory
        while self._bytes > MOST_BYTES and len(self._titles) > 1:
            self._unindex(oldest := self._titles.popitem(last=False)[1])
            self._unread.pop(oldest, None)

    def _unindex(self, title: Title) -> None:
        self._bytes -= title.memory
        for items in title.listing.chains.values() if title.listing else ():
            for key in map(title.index_key, items):
                if (places := self._places.get(key)) and places[0].title is title:
                    del self._places[key]


def _key_of(title: Title) -> tuple[str, bytes]:
    return title.name, title.asked.viewer.url if title.is_personal else b""


def _folders_above(name: str) -> Iterator[str]:
    """The root counts only for what lies directly in it, or one playlist there would stop a whole site."""
    folder = folder_of(name)
    yield folder
    while len(folder := folder[: folder.rfind("/", 0, -1) + 1]) > 1:
        yield folder
