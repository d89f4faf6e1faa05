"""What the readers of both kinds of manifest produce."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from forecache.errors import ForecacheError, InputError

LIVE = "it is a live stream, whose files are not known yet; read-ahead follows one without a title"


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
