"""How ids are taken apart. The client does the same, so a change here is one of the published rules' meaning."""

import re
from functools import lru_cache

from forecache import limits

NUMBERS_TRIED = 4
MOST_DIGITS = 18
PLAYLISTS = (".m3u8", ".mpd")
# In an opening, it stands for the playlist's file name without its extension.
STEM = "{name}"

_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_MEDIA = re.compile(r"\.(ts|m2ts|m4[savf]|mp[34]|cmf[avt]|webm|aac|ac3|vtt|dash)($|[?#])|#slice=", re.IGNORECASE)
_SEPARATORS = tuple("_-.=,(~")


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


def split_playlist(playlist: str) -> tuple[str, str, str, str]:
    """Its folder, its file name, that name's stem, and the pattern of all names with that extension."""
    folder, slash, file = playlist.rpartition("/")
    stem, _, extension = file.rpartition(".")
    return folder + slash, file, stem, f"{STEM}.{extension}"


def is_media(name: str) -> bool:
    return _MEDIA.search(name) is not None


def is_id(name: str) -> bool:
    return 4 * len(name) <= limits.ID_BYTES or len(name.encode()) <= limits.ID_BYTES
