"""From a manifest to renditions, whose files have the ids that an edge's log would give them."""

from collections import Counter
from itertools import islice

from .. import limits
from ..errors import BadLineError, InputError, quote
from ..ids import IdRule, object_id
from . import dash, hls
from .tracks import WEB, Piece, Rendition, Source, Track, blaming

OPENING_SEGMENTS = 2


def read_manifest(source: Source, rule: IdRule) -> tuple[list[Rendition], dict[str, int]]:
    """Also returns the sizes of the files that are read by ranges, if the edge cuts files into slices."""
    if rule.host and source.url.startswith("/"):
        raise InputError("--url: must have the host, since the deployment's ids do")
    with blaming(source.name(source.url)):
        tracks, catalogue = _read_tracks(source), _Catalogue(source, rule)
        alternatives = Counter(track.kind for track in tracks)
        renditions = [catalogue.add(track, 1 / alternatives[track.kind] if track.kind else 0.0) for track in tracks]
        return renditions, catalogue.sizes() if rule.slice else {}


def _read_tracks(source: Source) -> list[Track]:
    text = source.read(source.url)
    if not text:
        raise ValueError("it is empty")
    if not text.startswith((hls.MARK, "<")):
        raise ValueError(f"it is neither HLS, which starts with {hls.MARK}, nor DASH, which is XML")
    read = hls.read_tracks if text.startswith(hls.MARK) else dash.read_tracks
    tracks = list(islice(read(source, text), limits.RENDITIONS + 1))
    if not 0 < len(tracks) <= limits.RENDITIONS:
        raise ValueError(f"it must have from 1 to {limits.RENDITIONS} renditions")
    return tracks


class _Catalogue:
    def __init__(self, source: Source, rule: IdRule):
        self._source, self._rule, self._count = source, rule, 0
        # By id, the part that lies furthest into each file that is read by ranges.
        self._last_parts: dict[str, Piece] = {}

    def add(self, track: Track, share: float) -> Rendition:
        files = {self._id(self._source.url): None}
        opening = segments = 0
        for piece in track.pieces:
            self._count += 1
            if self._count > limits.MANIFEST_FILES:
                raise ValueError(f"it has more than the limit of {limits.MANIFEST_FILES} segments")
            name = self._id(piece.url)
            files[name] = None
            if segments < OPENING_SEGMENTS and track.opens:
                opening, segments = len(files), segments + piece.is_media
            if piece.end is not None and piece.end >= (self._last_parts.get(name, piece).end or 0):
                self._last_parts[name] = piece
        return Rendition(list(files), share, opening)

    def sizes(self) -> dict[str, int]:
        return {name: part.end or self._source.size(part.url) for name, part in self._last_parts.items()}

    def _id(self, url: str) -> str:
        # A manifest that is known only by its path leaves //host/path without a scheme.
        absolute = f"http:{url}" if url.startswith("//") else url
        if not absolute.lower().startswith(("/", *WEB)):
            raise ValueError(f"{quote(url)} is not an HTTP URL")
        try:
            return object_id(absolute, "", self._rule)
        except BadLineError as error:
            raise ValueError(f"{quote(url)}: {error}") from None
