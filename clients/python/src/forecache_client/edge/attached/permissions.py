"""When the operator's credentials, or a past viewer's token, may be used. No I/O: the time is passed in.

Many sites check a token at the origin alone and leave it out of the key, so whatever is cached there is public.
"""

from collections.abc import Callable

from forecache_client.edge.filling.credentials import Credentials
from forecache_client.edge.filling.served import ServedLately, kind_of
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.recent import Recent
from forecache_client.traffic.ids import file_of

# What has been seen of a site holds this long.
CHECKED_SECONDS = 600.0
ECHO_SECONDS = 86_400.0
REFUSALS = (401, 402, 403)
# An origin sends these as they are stored, where it may write its caller's token into a playlist or a page.
MEDIA = (".ts", ".m4s", ".mp4", ".m4a", ".m4v", ".cmfv", ".cmfa", ".webm", ".aac", ".mp3", ".jpg", ".png", ".webp")


class Permissions:
    def __init__(self, credentials: Credentials, can_remove: Callable[[], bool]):
        self._credentials, self._can_remove = credentials, can_remove
        self.is_pinned: Callable[[str], bool] = lambda name: False
        self.served = ServedLately()
        # What the last purge covers, and when it ended. A request that came before may have had the old copy.
        self._purged: tuple[Callable[[str], bool], float] = (lambda name: False, 0.0)
        # Whether there is any use in knowing what has been served.
        self.is_watching = bool(credentials)
        self._checked_folders: Recent[None] = Recent(CHECKED_SECONDS)
        # Kinds of file that the origin has refused to a viewer whom the edge let through; and kinds that echo.
        self._checked_by_origin: Recent[None] = Recent(ECHO_SECONDS)
        self._echoing: Recent[None] = Recent(ECHO_SECONDS)

    def see_viewer(self, name: str, entry: Entry) -> None:
        if entry.is_cached:
            if not self.overlaps_purge(name, entry.started):
                self.served.note(name, entry.time, entry.hit)
        elif entry.status in REFUSALS and entry.reached_origin:
            self._checked_by_origin.note(kind_of(name), entry.time)
            self.is_watching = True

    def note_purge(self, covers: Callable[[str], bool], ended: float) -> None:
        """At its start, with an infinite end, and again at its end."""
        self._purged = covers, ended
        self.served.forget(covers)

    def overlaps_purge(self, name: str, started: float) -> bool:
        covers, ended = self._purged
        return started <= ended and covers(name)

    def allow_token(self, name: str, now: float) -> bool:
        """Where the origin refuses some viewers, another's token must not bring back what has expired or was purged."""
        return self.can_rely_on_edge(name, now) or self.served.has(name, now) or self.is_pinned(name)

    def note_checked_by_edge(self, name: str, now: float) -> None:
        """The edge refused the object to a request with no token, and served it to one with the credentials."""
        self._checked_folders.note(_folder_of(name), now)

    def note_echo(self, name: str, now: float) -> None:
        self._echoing.note(kind_of(name), now)

    def allow_always(self, name: str, now: float) -> bool:
        """Even for a touch, which fetches an object again that has expired."""
        is_checked = self._checked_folders.has(_folder_of(name), now) and self.can_rely_on_edge(name, now)
        return bool(self._credentials) and (is_checked or self.is_pinned(name))

    def can_rely_on_edge(self, name: str, now: float) -> bool:
        return not self._checked_by_origin.has(kind_of(name), now)

    def obstacle(self, name: str, now: float) -> str | None:
        """Why the credentials might leak, even if they may be used."""
        if self._echoing.has(kind_of(name), now):
            return "replies of this kind repeat the credentials"
        if not file_of(name).partition("?")[0].lower().endswith(MEDIA) and not self._can_remove():
            return "the reply may repeat the credentials, and the agent could not remove it (see --cache-folder)"
        return None


def _folder_of(name: str) -> str:
    return file_of(name).partition("?")[0].rpartition("/")[0] + kind_of(name)
