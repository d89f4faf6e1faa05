"""What the readers of both kinds of manifest produce."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol
from urllib.parse import urljoin

from .. import limits
from ..errors import ForecacheError, InputError

# Enough for a master playlist, a media playlist, an initialization segment and a first segment.
OPENING_FILES = 4
WEB = "http://", "https://"
LIVE = "it is a live stream, whose files are not known yet; read-ahead follows one without a title"

_PLAIN_NAME = re.compile(r"[\w=~,@%+-][^:\s]*")


class Source(Protocol):
    """Where a manifest and its playlists are read from. Its methods take the URLs that viewers ask for."""

    # The manifest's.
    url: str

    def name(self, url: str) -> str: ...
    def read(self, url: str) -> str: ...
    def size(self, url: str) -> int: ...


class Piece(NamedTuple):
    """Something that a player asks for."""

    url: str
    # Playlists and initialization segments are not media.
    is_media: bool = False
    # For a part of a file, the offset after its last byte. It is 0 if the manifest does not give the parts.
    end: int | None = None
    start: int = 0
    seconds: float = 0.0


class Track(NamedTuple):
    # A viewer plays one of the tracks of a kind. None is for one that ordinary playing does not use.
    kind: str | None
    # Lazy, since a few lines can describe any number of segments.
    pieces: Iterable[Piece]
    # Whether it begins with the title, and not in a later period.
    opens: bool = True
    # What it shares with its sequel in the next period.
    name: str = ""


class Rendition(NamedTuple):
    files: list[str]
    # The share of starts that play it, and how many of its files come before read-ahead can take over.
    share: float
    opening: int = OPENING_FILES


def resolve(base: str, reference: str) -> str:
    if len(base) + len(reference) > limits.MANIFEST_URL_LENGTH:
        raise ValueError(f"a URL is longer than the limit of {limits.MANIFEST_URL_LENGTH} characters")
    folder = base.partition("?")[0].rpartition("/")[0]
    # Most are plain names, for which the library would take most of the time.
    if _PLAIN_NAME.fullmatch(reference) and "/." not in reference and "#" not in base and folder[-1:] not in "/:":
        return f"{folder}/{reference}"
    return urljoin(base, reference)


@contextmanager
def blaming(place: str) -> Iterator[None]:
    try:
        yield
    except ForecacheError:
        raise
    except ValueError as error:
        raise InputError(f"{place}: {str(error)[:300]}") from None
