"""What one manifest lists on its own host: for each rendition, a chain of ids in the order of playing."""

import string
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple
from urllib.parse import quote

from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.traffic import limits
from forecache_client.traffic.ids import IdRule, host_and_path, host_name, is_id, path_of_url
from forecache_client.traffic.manifests import dash, hls
from forecache_client.traffic.manifests.tracks import Piece
from forecache_client.traffic.text import bytes_of, text_of

# About what an item takes in memory besides its text, with its place in the index.
ITEM_BYTES = 450
MOST_BYTES = 48 << 20
# Of a live rendition, only the latest are kept.
MOST_LIVE_ITEMS = 500
# So many are kept after they have left a live manifest.
MOST_BEHIND = 4
MOST_FOLDERS = 64

_AS_BROWSERS_SEND = string.punctuation.translate(str.maketrans("", "", '"<>`'))
# For a log that has no host.
_NO_HOST = "host.invalid"


class Item(NamedTuple):
    # Without a slice.
    name: str
    url: bytes
    # Playlists and initialization segments are not media.
    is_media: bool
    seconds: float
    # If it is a part of its file: its first byte, and the one after its last.
    start: int
    end: int | None

    @property
    def key(self) -> str:
        return f"{self.name}\0{self.start}" if self.end else self.name

    @property
    def memory(self) -> int:
        return ITEM_BYTES + len(self.name) + len(self.url)


@dataclass
class Listing:
    chains: dict[str, list[Item]] = field(default_factory=dict)
    is_live: bool = False
    goes_by_clock: bool = False
    has_parts: bool = False
    # Of a live stream: where its segments are, on any host.
    folders: set[str] = field(default_factory=set)
    # Of a master playlist.
    variants: list[Item] = field(default_factory=list)
    variables: dict[str, str] = field(default_factory=dict)
    # The length of its latest segment.
    seconds: float = 0.0
    memory: int = 0

    def go_on_from(self, earlier: "Listing") -> None:
        """Viewers of a short live window ask for what has just left it. Only equal URLs show that the tokens agree."""
        for chain, items in self.chains.items():
            before = [item for item in earlier.chains.get(chain, ()) if item.is_media]
            first = next((at for at, item in enumerate(items) if item.is_media), None)
            if first is not None and items[first] in before:
                items[first:first] = behind = before[: before.index(items[first])][-MOST_BEHIND:]
                self.memory += sum(item.memory for item in behind)


def read_listing(
    viewer: ViewerRequest, body: bytes, rule: IdRule, imported: Mapping[str, str], now: float
) -> Listing | None:
    """None for a text that is no manifest. Raises `ValueError` for one that is damaged or past a limit."""
    text, builder = text_of(body).removeprefix("\ufeff").lstrip(), _Builder(viewer, rule)
    if text.startswith(hls.MARK):
        builder.add_playlist(hls.read_playlist(builder.url, text, imported))
    elif text.startswith("<") and "MPD" in text:
        builder.add_presentation(dash.Presentation(builder.url, text, now))
    else:
        return None
    return builder.listing


def folder_of(name: str) -> str:
    """Without a host, since a playlist may list the segments of another host of the same edge."""
    path = name.partition("?")[0]
    return path[path.find("/") : path.rfind("/") + 1]


class _Builder:
    def __init__(self, viewer: ViewerRequest, rule: IdRule):
        self._host, self._rule, self.listing = viewer.host, rule, Listing()
        self.url = f"http://{viewer.host or _NO_HOST}{text_of(viewer.url)}"

    def add_playlist(self, playlist: hls.Playlist) -> None:
        listing = self.listing
        listing.is_live = not (playlist.has_ended or playlist.variants)
        listing.variables, listing.has_parts = playlist.variables, playlist.has_parts
        listing.memory += sum(ITEM_BYTES + len(name) + len(value) for name, value in playlist.variables.items())
        listing.variants = self._items(map(Piece, islice(playlist.variants, limits.RENDITIONS)))
        # A playlist of key frames is for seeking, and names parts of the files that the others list.
        listing.chains[""] = [] if playlist.has_only_key_frames else self._items(playlist.pieces)

    def add_presentation(self, presentation: dash.Presentation) -> None:
        """A rendition goes on in the next period as the one of its id, or else as the one in its place."""
        chains, places, by_place = self.listing.chains, Counter[str](), dict[tuple[str, int], str]()
        self.listing.is_live, chain_of = presentation.is_live, dict[str, str]()
        for track in islice(presentation.tracks(), limits.RENDITIONS):
            if track.kind:
                places[track.kind] += 1
                place = track.kind.rpartition(" ")[0], places[track.kind]
                by_place[place] = chain_of.setdefault(track.name, by_place.get(place) or "{} {}".format(*place))
                chains.setdefault(by_place[place], []).extend(self._items(track.pieces))
        self.listing.goes_by_clock = presentation.goes_by_clock

    def _items(self, pieces: Iterable[Piece]) -> list[Item]:
        listing, items, own_host = self.listing, [], host_name(self._host or _NO_HOST)
        for piece in deque(pieces, MOST_LIVE_ITEMS) if listing.is_live else pieces:
            host, path = host_and_path(piece.url.partition("#")[0], "")
            url = quote(bytes_of(path), safe=_AS_BROWSERS_SEND).encode()
            if listing.is_live and len(listing.folders) < MOST_FOLDERS:
                listing.folders.add(folder_of(path_of_url(self._rule.kept_url(url)))[: limits.ID_BYTES])
            listing.seconds = piece.seconds or listing.seconds
            # A file whose parts the manifest does not give is left to arithmetic. One that grows must not be cached.
            if host_name(host) != own_host or piece.end == 0 or (piece.end and listing.is_live):
                continue
            if is_id(name := self._rule.file_id(self._host, url)):
                items.append(Item(name, url, piece.is_media, piece.seconds, piece.start, piece.end))
                listing.memory += items[-1].memory
            if listing.memory > MOST_BYTES:
                raise ValueError(f"it takes more than the limit of {MOST_BYTES >> 20} MiB in memory")
        return items
