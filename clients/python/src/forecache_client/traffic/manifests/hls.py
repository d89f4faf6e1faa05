"""HLS playlists, as RFC 8216 defines them."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import urljoin

import m3u8

from ..errors import quote
from .tracks import LIVE, Piece, Source, Track, blaming

MARK = "#EXTM3U"


def read_tracks(source: Source, text: str) -> Iterator[Track]:
    master = m3u8.parse(text)
    if not master["is_variant"]:
        yield Track("VIDEO", _segments(source.url, master))
        return
    listed = [
        *((variant["uri"], "VIDEO") for variant in master["playlists"]),
        *((media["uri"], media["type"]) for media in master["media"] if media.get("uri")),
        *((frames["uri"], None) for frames in master["iframe_playlists"]),
    ]
    # A variant is listed once for each group of audio that goes with it.
    for url, kind in {_resolve(source.url, uri): kind for uri, kind in listed}.items():
        yield Track(kind, _media_playlist(source, url))


def _media_playlist(source: Source, url: str) -> Iterator[Piece]:
    yield Piece(url)
    with blaming(source.name(url)):
        text = source.read(url)
        if not text.startswith(MARK):
            raise ValueError(f"a playlist must start with {MARK}")
        yield from _segments(url, m3u8.parse(text))


def _segments(url: str, playlist: dict[str, Any]) -> Iterator[Piece]:
    if not playlist["segments"]:
        raise ValueError("it lists no segments")
    if not playlist["is_endlist"]:
        raise ValueError(f"it has no #EXT-X-ENDLIST. Either it is cut short, or {LIVE}")
    end, initialization = None, None
    for segment in playlist["segments"]:
        if "uri" not in segment:
            raise ValueError("its last #EXTINF has no segment")
        if segment.get("init_section") not in (None, initialization):
            initialization = segment["init_section"]
            yield Piece(_resolve(url, initialization["uri"]), end=_end(initialization.get("byterange"), 0))
        end = _end(segment.get("byterange"), end or 0)
        if not segment.get("gap_tag"):
            yield Piece(_resolve(url, segment["uri"]), True, end)


def _end(byte_range: str | None, previous_end: int) -> int | None:
    """A range without an offset follows the one before."""
    if byte_range is None:
        return None
    length, _, offset = byte_range.partition("@")
    if not (length + offset).strip().isdecimal():
        raise ValueError(f"{quote(byte_range)} is not a byte range, such as 1000@0")
    return int(offset or previous_end) + int(length)


def _resolve(base: str, uri: str) -> str:
    if "{$" in uri:
        raise ValueError(f"{quote(uri)} has a variable of #EXT-X-DEFINE, which is not supported")
    return urljoin(base, uri)
