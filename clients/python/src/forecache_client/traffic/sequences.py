"""From an id to its followers. A change here is one of the published rules' meaning."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Protocol, TypeVar

from .ids import is_id

NUMBERS_TRIED = 4
MOST_DIGITS = 18
PLAYLISTS = (".m3u8", ".mpd")
# In an opening, it stands for the playlist's file name without its extension.
STEM = "{name}"

_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_MEDIA = re.compile(r"\.(ts|m2ts|m4[savf]|mp[34]|cmf[avt]|webm|aac|ac3|vtt|dash)($|[?#])|#slice=", re.IGNORECASE)
_SEPARATORS = tuple("_-.=,(~")


class _Counting(Protocol):
    @property
    def step(self) -> int: ...


Counting = TypeVar("Counting", bound=_Counting)
Opening = TypeVar("Opening")


def numbers_of(name: str) -> tuple[tuple[str, int, int], ...]:
    """The last few numbers, from the end: each one's pattern, and where it starts and ends.

    A pattern leaves out all that may name a title, so that what is learned on some titles applies to the others.
    """
    return _numbers_in(name.encode().translate(_ZEROS))


@lru_cache(maxsize=1024)
def _numbers_in(zeroed: bytes) -> tuple[tuple[str, int, int], ...]:
    """Ids that differ only in their digits are taken apart once."""
    shape = zeroed.decode()
    end, masked, found = len(shape), "", []
    for _ in range(NUMBERS_TRIED):
        last = shape.rfind("0", 0, end) + 1
        if not last:
            break
        head, masked = shape[:last].rstrip("0"), shape[last:end] + masked
        if last - len(head) <= MOST_DIGITS:
            separator = head[-1] if head.endswith(_SEPARATORS) else ""
            found.append((f"{'*/' * head.count('/')}*{separator}{{n}}{masked}", len(head), last))
        end, masked = len(head), "#" + masked
    return tuple(found)


def folder_of(name: str) -> str:
    return name[: name.rfind("/") + 1]


def own_pattern(pattern: str, name: str) -> str:
    """That of the rules which only the id's folder has. They take the place of the pattern's other rules."""
    return f"{pattern} in {folder_of(name)}"


def split_playlist(playlist: str) -> tuple[str, str, str, str]:
    """Its folder, its file name, that name's stem, and the pattern of all names with that extension."""
    folder, slash, file = playlist.rpartition("/")
    stem, _, extension = file.rpartition(".")
    return folder + slash, file, stem, f"{STEM}.{extension}"


def is_media(name: str) -> bool:
    return _MEDIA.search(name) is not None


def follower_of(name: str, start: int, end: int, step: int) -> str:
    """`start` and `end` are those of the number that counts."""
    return name[:start] + str(int(name[start:end]) + step).zfill(end - start) + name[end:]


def sequence_for(sequences: Sequence[Counting], number: int) -> Counting:
    """Of those with one pattern. Sound and picture often count time in different steps, each from 0."""
    for sequence in sequences:
        if number % sequence.step == 0:
            return sequence
    return sequences[0]


def opening_of(
    playlist: str, openings: Mapping[str, Iterable[Opening]], path_of: Callable[[Opening], str]
) -> Iterator[tuple[Opening, str]]:
    """The ids that follow a playlist, each with the one of `openings`, which are by pattern, that gives it."""
    folder, file, stem, any_file = split_playlist(playlist)
    for pattern in dict.fromkeys((file, any_file)):
        for opening in openings.get(pattern, ()):
            path = path_of(opening)
            if is_id(follower := folder + (path.replace(STEM, stem) if pattern == any_file else path)):
                yield opening, follower
