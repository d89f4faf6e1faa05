"""What the readers of both kinds of manifest produce."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol

from ..errors import ForecacheError, InputError

# Enough for a master playlist, a media playlist, an initialization segment and a first segment.
OPENING_FILES = 4
WEB = "http://", "https://"
LIVE = "it is a live stream, whose files are not known yet; read-ahead follows one without a title"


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


class Track(NamedTuple):
    # A viewer plays one of the tracks of a kind. None is for one that ordinary playing does not use.
    kind: str | None
    # Lazy, since a few lines can describe any number of segments.
    pieces: Iterable[Piece]
    # Whether it begins with the title, and not in a later period.
    opens: bool = True


class Rendition(NamedTuple):
    files: list[str]
    # The share of starts that play it, and how many of its files come before read-ahead can take over.
    share: float
    opening: int = OPENING_FILES


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Name the place in what a parser raises. The libraries have no errors of their own for bad values."""
    try:
        yield
    except ForecacheError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{place}: {str(error)[:300]}") from None
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{place}: a tag is malformed, or lacks an attribute ({str(error)[:100]})") from None
