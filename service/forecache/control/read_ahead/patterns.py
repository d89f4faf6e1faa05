"""How ids are taken apart. The client does the same, so a change here is one of the published rules' meaning."""

import re
from collections.abc import Iterator

from forecache import limits

NUMBERS_TRIED = 4
MOST_DIGITS = 18
PLAYLISTS = (".m3u8", ".mpd")
# In an opening, it stands for the playlist's file name without its extension.
STEM = "{name}"

_split = re.compile(r"([0-9]+)").split
_SEPARATORS = tuple("_-.=,(~")


def numbers_of(name: str) -> Iterator[tuple[str, str, str, str]]:
    """The last few numbers, from the end: each one's pattern, the text before it, its digits and the text after it.

    A pattern leaves out all that may name a title, so that what is learned on some titles applies to the others.
    """
    parts, tail, masked = _split(name), "", ""
    for at in range(len(parts) - 2, max(len(parts) - 2 - 2 * NUMBERS_TRIED, 0), -2):
        digits, tail, masked = parts[at], parts[at + 1] + tail, parts[at + 1] + masked
        if len(digits) <= MOST_DIGITS:
            head = name[: len(name) - len(tail) - len(digits)]
            separator = head[-1] if head.endswith(_SEPARATORS) else ""
            yield f"{'*/' * head.count('/')}*{separator}{{n}}{masked}", head, digits, tail
        tail, masked = digits + tail, "#" + masked


def split_playlist(playlist: str) -> tuple[str, str, str, str]:
    """Its folder, its file name, that name's stem, and the pattern of all names with that extension."""
    folder, slash, file = playlist.rpartition("/")
    stem, _, extension = file.rpartition(".")
    return folder + slash, file, stem, f"{STEM}.{extension}"


def is_id(name: str) -> bool:
    return 4 * len(name) <= limits.ID_BYTES or len(name.encode()) <= limits.ID_BYTES
