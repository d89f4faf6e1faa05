"""The objects that a viewer has been served since they last expired or were purged. No I/O: the time is passed in.

The server would give such an object to anyone, had it not evicted it. So the operator's credentials may fetch it again.
"""

from collections.abc import Callable
from typing import NamedTuple

from forecache_client.edge.recent import Recent
from forecache_client.traffic.freshness import http_time
from forecache_client.traffic.ids import extension_of

# A file that has not changed for this long is taken to be whole. HTTP gives times in whole seconds.
SETTLED_SECONDS = 3


class Served(NamedTuple):
    at: float
    # When the copy that the viewer got was fetched, if the log showed that.
    fetched: float | None


class ServedLately:
    """Not safe for threads. The lifetime of an object that gives none is what hits have proved for its kind."""

    def __init__(self) -> None:
        self._served: Recent[Served] = Recent()
        # By id, and by kind for those that the agent has seen no reply of.
        self._lifetimes: Recent[float] = Recent()
        self._proven: Recent[float] = Recent()

    def note(self, name: str, when: float, was_hit: bool = False) -> None:
        last = self._served.get(name, when)
        fetched = (last and last.fetched) if was_hit else when
        self._served.note(name, when, Served(when, fetched))
        if was_hit and fetched and when - fetched > (self._proven.get(kind := kind_of(name), when) or 0):
            self._proven.note(kind, when, when - fetched)

    def note_fetch(self, name: str, now: float) -> None:
        """The agent has fetched the object, so later hits prove nothing about its lifetime."""
        if last := self._served.get(name, now):
            self._served.note(name, now, Served(last.fetched or last.at, None))

    def note_lifetime(self, name: str, seconds: float | None) -> None:
        if seconds is not None:
            self._lifetimes.note(name, 0.0, seconds)
            self._lifetimes.note(kind_of(name), 0.0, seconds)

    def forget(self, covers: Callable[[str], bool]) -> None:
        self._served.forget_all(covers)

    def note_expired(self, name: str) -> None:
        self._served.forget(name)

    def has(self, name: str, now: float) -> bool:
        if (served := self._served.get(name, now)) is None:
            return False
        kind = kind_of(name)
        known = (self._lifetimes.get(name, now), self._lifetimes.get(kind, now), self._proven.get(kind, now))
        return now < (served.fetched or served.at) + next((seconds for seconds in known if seconds is not None), 0.0)


def kind_of(name: str) -> str:
    """A site's rules mostly go by host and by extension. No id looks like this."""
    host, _, path = name.partition("#")[0].partition("?")[0].partition("/")
    return f"\0{host}/{extension_of(path)}"


def is_being_written(header: Callable[[str], str | None]) -> bool:
    """A static server gives the part of a file that is there so far, and only its time shows that."""
    changed, date = http_time(header("last-modified") or ""), http_time(header("date") or "")
    return bool(changed and date and abs(changed - date) < SETTLED_SECONDS)
