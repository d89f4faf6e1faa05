"""Tells live streams from titles on demand, by the playlists that viewers ask for. No I/O: the time is passed in.

An encoder may write a live segment under its final name, so only one that a playlist lists is known to be whole.
"""

import re
from collections import OrderedDict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.recent import Recent
from forecache_client.traffic.ids import path_of_url
from forecache_client.traffic.text import text_of

PLAYLISTS = (".m3u8", ".mpd", ".m3u")
# A folder counts as live for this long after the last sign of it.
LIVE_SECONDS = 600.0
# A playlist is read again no sooner than this, and one on demand only if it has changed.
REREAD_SECONDS = 30.0
# After that long, an unread playlist has no viewers left.
UNREAD_SECONDS = 60.0
MOST_UNREAD = 1000
MOST_FOLDERS_OF_A_PLAYLIST = 64

_HLS_SEGMENT = re.compile(r'^\s*([^#\s].*?)\s*$|URI="([^"]*)"', re.MULTILINE)
_DASH_LIVE = re.compile(r"""<(?:\w+:)?MPD\b[^>]*\btype\s*=\s*["']dynamic""")
_DASH_BASE = re.compile(r"<(?:\w+:)?BaseURL\b[^<>]*>\s*([^<\s]*)")
_DASH_MEDIA = re.compile(r"""\bmedia\s*=\s*["']([^"'$]*)""")


class Playlist(NamedTuple):
    name: str
    viewer: ViewerRequest
    size: int
    # When it was first asked for since it was last read, and when last.
    since: float
    time: float


class LiveStreams:
    """Folders are paths without a host, since a playlist may list the segments of another host of the same edge."""

    def __init__(self) -> None:
        self._unread: OrderedDict[str, Playlist] = OrderedDict()
        self._reading: dict[str, Playlist] = {}
        # Each playlist that has been read, with the time, its size and whether it was live.
        self._read: Recent[tuple[float, int, bool]] = Recent()
        # Each with whether it is DASH, whose players need not ask for the playlist again.
        self._live_folders: Recent[bool] = Recent(LIVE_SECONDS)

    def see_playlist(self, playlist: Playlist) -> None:
        name, now = playlist.name, playlist.time
        if last := self._read.get(name, now):
            read_at, size, was_live = last
            if (was_live and now - read_at < REREAD_SECONDS) or (not was_live and playlist.size in (0, size)):
                return
        if name not in self._reading:
            self._unread[name] = playlist._replace(since=self._unread.get(name, playlist).since)
            if len(self._unread) > MOST_UNREAD:
                self.note_live(self._unread.popitem(last=False)[0], now)

    def has_unread(self) -> bool:
        return bool(self._unread)

    def take_unread(self, now: float) -> Playlist | None:
        """Follow with `note_text`."""
        while self._unread:
            playlist = self._unread.popitem(last=False)[1]
            if now - playlist.time <= UNREAD_SECONDS:
                self._reading[playlist.name] = playlist
                return playlist
        return None

    def note_text(self, playlist: Playlist, text: bytes | None, now: float) -> None:
        """One that could not be read may be live."""
        del self._reading[playlist.name]
        folders = {_folder_of(playlist.name)} if text is None else live_folders(playlist.viewer.url, text)
        self._read.note(playlist.name, now, (now, playlist.size, bool(folders)))
        for folder in folders:
            self._live_folders.note(folder, now, ".mpd" in playlist.name)

    def note_live(self, name: str, now: float) -> None:
        """For a stream whose playlist the edge does not serve: a follower was absent or unfinished, and then came."""
        self._live_folders.note(_folder_of(name), now)

    def awaits_playlist(self, asked_at: float, name: str, is_urgent: bool) -> bool:
        """Whether a playlist that came before a request is still unread. In a hurry, only one above it counts."""
        if is_urgent:
            folders = set(_folders_above(name))
            return any(_folder_of(pending) in folders for pending in (*self._reading, *self._unread))
        return any(
            pending.since <= asked_at for pending in (*self._reading.values(), *islice(self._unread.values(), 1))
        )

    def is_live(self, name: str, now: float) -> bool:
        folder = next((folder for folder in _folders_above(name) if self._live_folders.has(folder, now)), None)
        if folder and self._live_folders.get(folder, now):
            self._live_folders.note(folder, now, True)
        return folder is not None


def live_folders(url: bytes, playlist: bytes) -> set[str]:
    """Where a live playlist and its segments are. None for a title on demand, a master playlist, or any other text."""
    text, bases = text_of(playlist), ["http://host" + text_of(url)]
    if _DASH_LIVE.search(text):
        # The next level may be relative to any before it.
        for base in _DASH_BASE.findall(text)[:MOST_FOLDERS_OF_A_PLAYLIST]:
            bases += {_join(known, base) for known in bases[:MOST_FOLDERS_OF_A_PLAYLIST]}
        references = _DASH_MEDIA.findall(text)
    elif "#EXT-X-TARGETDURATION" in text or "#EXTINF" in text:
        if "#EXT-X-ENDLIST" in text or "#EXT-X-PLAYLIST-TYPE:VOD" in text:
            return set()
        references = [line or attribute for line, attribute in _HLS_SEGMENT.findall(text)]
    else:
        return set()
    # The newest segments are last.
    folders = list(dict.fromkeys(reference.partition("?")[0].rpartition("/")[:2] for reference in references))
    latest = ["".join(folder) for folder in folders[-MOST_FOLDERS_OF_A_PLAYLIST:]]
    urls = {_join(base, folder) for base in bases[:MOST_FOLDERS_OF_A_PLAYLIST] for folder in ("", *latest)}
    return {_folder_of(path_of_url(urlsplit(url).path)) for url in urls}


def _join(base: str, reference: str) -> str:
    try:
        return urljoin(base, reference)
    except ValueError:
        return base


def _folder_of(name: str) -> str:
    path = name.partition("?")[0]
    return path[path.find("/") : path.rfind("/") + 1]


def _folders_above(name: str) -> Iterator[str]:
    """The root counts only for what lies directly in it, or one playlist there would stop a whole site."""
    folder = _folder_of(name)
    yield folder
    while len(folder := folder[: folder.rfind("/", 0, -1) + 1]) > 1:
        yield folder
