"""HLS playlists, as RFC 8216 and its second edition define them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlsplit

from .. import limits
from ..errors import quote
from .tracks import LIVE, Piece, Source, Track, blaming, resolve

MARK = "#EXTM3U"

_LINE = re.compile(r"[^\r\n]+")
_ATTRIBUTE = re.compile(r'(?:^|,)\s*+([A-Z0-9-]++)\s*+=\s*+(?:"([^"]*+)"|([^,]*+))')
_VARIABLE = re.compile(r"\{\$([\w-]++)\}")
_SECONDS = re.compile(r"\s*+(?:(\d{0,9}\.\d++|\d{1,9}\.?)|-1|-?[\d.]++[eE]-\d++)(?![^\s,])", re.ASCII)
_BYTE_RANGE = re.compile(r"\s*(\d{1,15})(?:@(\d{1,15}))?\s*", re.ASCII)


@dataclass
class Playlist:
    """Of a low-latency stream it has only the whole segments, and neither parts nor hints."""

    # A master playlist's, by URL, each with its kind. A variant may be listed once for each group of audio.
    variants: dict[str, str | None] = field(default_factory=dict)
    pieces: list[Piece] = field(default_factory=list)
    variables: dict[str, str] = field(default_factory=dict)
    has_ended: bool = False
    has_only_key_frames: bool = False
    has_parts: bool = False


def read_playlist(url: str, text: str, imported: Mapping[str, str] | None = None) -> Playlist:
    """`imported` are the master playlist's variables. Raises `ValueError`."""
    if not text.startswith(MARK):
        raise ValueError(f"a playlist must start with {MARK}")
    reader = _Reader(url, imported or {})
    for found in _LINE.finditer(text):
        try:
            reader.read(found[0].strip())
        except ValueError as error:
            before = text[: found.start()]
            raise ValueError(f"line {max(before.count(chr(10)), before.count(chr(13))) + 1}: {error}") from None
    if reader.seconds is not None and reader.playlist.has_ended:
        raise ValueError("its last #EXTINF has no segment")
    return reader.playlist


class _Reader:
    def __init__(self, url: str, imported: Mapping[str, str]):
        self._url, self._imported, self.playlist = url, imported, Playlist()
        # What the tags have said of the next URL.
        self.seconds: float | None = None
        self._range: str | None = None
        self._is_gap = self._is_variant = False
        self._initialization: Piece | None = None
        self._last_end = self._characters = 0

    def read(self, line: str) -> None:
        tag, _, value = line.partition(":")
        if line[:1] != "#":
            if line:
                self._take_url(self._resolve(line))
        elif tag == "#EXTINF":
            if not (found := _SECONDS.match(value)):
                raise ValueError(f"{quote(value.partition(',')[0])} is not a number of seconds")
            self.seconds = float(found[1] or 0)
        elif tag == "#EXT-X-BYTERANGE":
            self._range = value
        elif tag in ("#EXT-X-MAP", "#EXT-X-MEDIA", "#EXT-X-I-FRAME-STREAM-INF", "#EXT-X-DEFINE"):
            self._take_attributes(tag, {name: text or word.strip() for name, text, word in _ATTRIBUTE.findall(value)})
        else:
            self._is_gap |= tag == "#EXT-X-GAP"
            self._is_variant |= tag == "#EXT-X-STREAM-INF"
            self.playlist.has_ended |= tag == "#EXT-X-ENDLIST"
            self.playlist.has_parts |= tag in ("#EXT-X-PART", "#EXT-X-PART-INF")
            self.playlist.has_only_key_frames |= tag == "#EXT-X-I-FRAMES-ONLY"

    def _take_url(self, url: str) -> None:
        if self._is_variant:
            self.playlist.variants[url] = "VIDEO"
        else:
            start, end = _byte_range(self._range, self._last_end)
            self._last_end = end or 0
            if not self._is_gap:
                self.playlist.pieces.append(Piece(url, True, end, start, self.seconds or 0.0))
        self.seconds, self._range, self._is_gap, self._is_variant = None, None, False, False

    def _take_attributes(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "#EXT-X-DEFINE":
            self._define(attributes)
        elif tag == "#EXT-X-MAP":
            if "URI" not in attributes:
                raise ValueError(f"{tag} has no URI")
            start, end = _byte_range(attributes.get("BYTERANGE"), 0)
            if (piece := Piece(self._resolve(attributes["URI"]), False, end, start)) != self._initialization:
                self._initialization = piece
                self.playlist.pieces.append(piece)
        elif attributes.get("URI"):
            kind = attributes.get("TYPE", "AUDIO") if tag == "#EXT-X-MEDIA" else None
            self.playlist.variants.setdefault(self._resolve(attributes["URI"]), kind)

    def _define(self, attributes: dict[str, str]) -> None:
        if name := attributes.get("NAME"):
            value = attributes.get("VALUE")
        elif name := attributes.get("IMPORT"):
            value = self._imported.get(name)
        elif name := attributes.get("QUERYPARAM"):
            value = dict(parse_qsl(urlsplit(self._url).query.replace("+", "%2B"))).get(name)
        else:
            raise ValueError("#EXT-X-DEFINE has none of NAME, IMPORT and QUERYPARAM")
        if value is not None:
            self.playlist.variables[name] = value

    def _resolve(self, reference: str) -> str:
        if "{$" in reference:
            variables, length = self.playlist.variables, len(reference)
            for name in _VARIABLE.findall(reference):
                if name not in variables:
                    raise ValueError(f"the variable {quote(name)} has no value in it, its master playlist or its URL")
                length += len(variables[name])
            if length > limits.MANIFEST_URL_LENGTH:
                raise ValueError(f"a URL is longer than the limit of {limits.MANIFEST_URL_LENGTH} characters")
            reference = _VARIABLE.sub(lambda found: variables[found[1]], reference)
        url = resolve(self._url, reference)
        self._characters += len(url)
        if len(self.playlist.pieces) + len(self.playlist.variants) >= limits.MANIFEST_FILES:
            raise ValueError(f"it has more than the limit of {limits.MANIFEST_FILES} segments")
        if self._characters > limits.MANIFEST_URL_CHARACTERS:
            raise ValueError(f"its URLs pass the limit of {limits.MANIFEST_URL_CHARACTERS >> 20} MiB in all")
        return url


def _byte_range(text: str | None, previous_end: int) -> tuple[int, int | None]:
    """A range without an offset follows the one before."""
    if text is None:
        return 0, None
    if not (found := _BYTE_RANGE.fullmatch(text)):
        raise ValueError(f"{quote(text)} is not a byte range, such as 1000@0")
    start = int(found[2] or previous_end)
    return start, start + int(found[1])


def read_tracks(source: Source, text: str) -> Iterator[Track]:
    master = read_playlist(source.url, text)
    if not master.variants:
        yield Track("VIDEO", _on_demand(master))
        return
    # One on another server is a backup. With no other, reading it says why it cannot be.
    host = urlsplit(source.url).netloc.lower()
    own = {url: kind for url, kind in master.variants.items() if urlsplit(url).netloc.lower() == host}
    for url, kind in sorted(
        (own or master.variants).items(), key=lambda variant: (variant[1] != "VIDEO", not variant[1])
    ):
        yield Track(kind, _media_playlist(source, url, master.variables))


def _media_playlist(source: Source, url: str, imported: Mapping[str, str]) -> Iterator[Piece]:
    yield Piece(url)
    with blaming(source.name(url)):
        yield from _on_demand(read_playlist(url, source.read(url), imported))


def _on_demand(playlist: Playlist) -> list[Piece]:
    if not playlist.pieces:
        raise ValueError("it lists no segments")
    if not playlist.has_ended:
        raise ValueError(f"it has no #EXT-X-ENDLIST. Either it is cut short, or {LIVE}")
    return playlist.pieces
