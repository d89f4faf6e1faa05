"""Counts the many range requests of one viewing as one request."""

import math
import re
from collections.abc import Hashable

from .entry import Entry
from .remembered import Remembered

# A viewing ends when its client has asked for nothing of the object for this long.
PAUSE_SECONDS = 600
REMEMBERED = 100_000
# Ranges follow a broken-off reply within seconds.
WHOLE_REPLIES_REMEMBERED = 10_000

_LIKE_ADDRESS = re.compile(r"(?<![\w./:-])[0-9A-Fa-f:.]{3,45}+(?![\w/:.-])")
_WITH_PORT = re.compile(r"(\[.*\]|[^:]*+):\d++")


def viewer(client: str, forwarded: str, agent: object) -> str:
    """Behind proxies the viewer is the first of a list. Each of its connections may have another port."""
    first = (client if forwarded in ("", "unknown") else forwarded).partition(",")[0].strip()
    if ":" in first and (ported := _WITH_PORT.fullmatch(first)):
        first = ported[1]
    return f"{first} {agent}" if first else ""


def addresses(text: str) -> list[str]:
    """Those with a port are left out, since they are upstream servers."""
    return [
        word
        for word in _LIKE_ADDRESS.findall(text)
        if "::" in word or (word.count("."), word.count(":")) in ((3, 0), (0, 7))
    ]


class Viewings:
    """Lives in memory alone, and keeps only hashes, under the process's own random key."""

    def __init__(self) -> None:
        # For each viewing, the line that began it and the time of its latest.
        self._ranges: Remembered[tuple[Hashable, float]] = Remembered(REMEMBERED)
        # The time of each viewer's latest 200, and the bytes that it sent.
        self._whole: Remembered[tuple[float, float]] = Remembered(WHOLE_REPLIES_REMEMBERED)

    def note_whole(self, name: str, entry: Entry) -> None:
        """A player or a download manager may break off a 200, and go on with ranges."""
        if entry.client:
            self._whole.note(hash((name, entry.client)), (entry.time, entry.sent))

    def begins(self, name: str, entry: Entry, first_byte: int | None, size: float, line: Hashable) -> bool:
        """`line` names the line, so that a body that has to be read again gives the same answers."""
        client, time = entry.client, entry.time
        key = hash((name, client))
        opener, latest = self._ranges.get(key) or (None, -math.inf)
        # Where the log names no client, only a range from the start tells one viewer from the next.
        if abs(time - latest) > PAUSE_SECONDS or (not client and first_byte == 0):
            began, sent = self._whole.get(key) or (time, size)
            goes_on = sent < size and abs(time - began) <= PAUSE_SECONDS
            opener, latest = None if goes_on else line, time
        # With no way at all to tell viewers apart, a popular object's viewing would never end.
        self._ranges.note(key, (opener, max(time, latest) if client or first_byte is not None else latest))
        return opener == line
