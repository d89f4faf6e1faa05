"""Fetches a follower through an attached server, which may store the error if there is no such object.

So the agent removes each error that it has caused. If it cannot, it reads ahead only where errors are not stored.
"""

import posixpath
import secrets
import threading
import time
from contextlib import suppress

from forecache_client.edge.attached.connection import Connection, Server
from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.attached.sent import SentRequest, refusal
from forecache_client.edge.errors import ObjectError, PurgeError
from forecache_client.edge.reading.entries import MISSES, SUCCESSES, Entry
from forecache_client.edge.reading.ids import SLICE
from forecache_client.edge.recent import Recent
from forecache_client.edge.servers.purger import Purger
from forecache_client.edge.workers import Workers

IDLE_SECONDS = 3600.0
# How long to wait for the line that tells whether a request was a fetch; and for that of a trial.
LINE_SECONDS = 0.3
TRIAL_LINE_SECONDS = 10.0
# A trial's result lasts this long.
TRIAL_SECONDS = 600.0
# Enough for a proxy_cache_min_uses of 2.
TRIAL_REQUESTS = 3
# The origin does not take a HEAD.
UNSUPPORTED = (405, 501)


class ErrorsStoredError(ObjectError):
    def __init__(self, cause: str):
        super().__init__(f"the server would store an error for a follower that does not exist, and {cause}")


class AheadFetcher:
    def __init__(self, server: Server, purger: Purger, pass_header: bytes, workers: Workers):
        self._server, self._purger, self._pass_header = server, purger, pass_header
        self._local = threading.local()
        # Each with the time at which it was asked for.
        self._errors: list[tuple[Selector, float]] = []
        self._trying, self._can_remove = threading.Lock(), False
        # The kinds of URL that have had a trial, by its result.
        self._harmless, self._harmful = Recent[None](TRIAL_SECONDS), Recent[None](TRIAL_SECONDS)
        self._why_not_removed = ""
        self._wake_remover = workers.add("remove-errors", self._remove_errors)

    def fetch(self, requester: Requester, name: str, after: str) -> int:
        if not hasattr(self._local, "connection"):
            self._local.connection = Connection(self._server)
        connection = self._local.connection
        # A slice of a file that was just served exists, and is spelled like it.
        is_slice = SLICE in name and name.rpartition(SLICE)[0] == after.rpartition(SLICE)[0]
        spelling = copy.spelling if is_slice and (copy := requester.scheduler.recency.copies.get(after)) else None
        # Raises for an id that is no safe URL.
        requester.addresses.request(name, spelling)
        if not is_slice:
            self._check_errors_harmless(requester, connection, name)
        probe, fill = SentRequest("probe", name, is_ahead=True), SentRequest("fill", name, is_ahead=True)
        with requester.concurrency.place():
            if not requester.wait_for_turn():
                return 0
            if self._pass_header:
                reply = requester.probe(connection, probe, self._pass_header)
                if reply.status not in (200, 206, *UNSUPPORTED):
                    raise refusal(reply)
            requester.fetch(connection, fill, spelling)
        assert fill.check is not None
        requester.wait_for_line(fill.check, LINE_SECONDS)
        return probe.origin_bytes + (fill.origin_bytes if fill.entry else fill.size) + fill.check.origin_bytes

    def see(self, requester: Requester, asked: SentRequest, entry: Entry) -> None:
        """Takes the line of one of the agent's requests. By then the server has stored what it will."""
        if asked.is_ahead and entry.status not in SUCCESSES and entry.cache_status in MISSES:
            self._errors.append((Selector.of(asked.name, False, requester.ids), entry.started))
            self._wake_remover.set()

    def _remove_errors(self) -> float:
        if errors := self._errors.copy():
            try:
                self._purger.remove_errors([selector for selector, _ in errors], min(since for _, since in errors))
            except PurgeError:
                # Otherwise a trial has shown that there is nothing to remove.
                if self._can_remove:
                    self._can_remove = False
                    raise
            del self._errors[: len(errors)]
        return IDLE_SECONDS

    def _check_errors_harmless(self, requester: Requester, connection: Connection, name: str) -> None:
        """A site's rules mostly go by host and by extension, so each such kind of URL has its own trial."""
        folder, _, file = name.partition(SLICE)[0].partition("?")[0].rpartition("/")
        extension = posixpath.splitext(file)[1]
        kind, now = f"{folder.partition('/')[0]}/{extension}", time.monotonic()
        with self._trying:
            if self._can_remove or self._harmless.has(kind, now):
                return
            if not self._harmful.has(kind, now):
                unknown = f"{folder}/forecache-{secrets.token_hex(8)}{extension}"
                if self._try_removing(requester, unknown):
                    return
                if not self._stores_error(requester, connection, unknown):
                    self._harmless.note(kind, now)
                    return
                self._harmful.note(kind, now)
        raise ErrorsStoredError(self._why_not_removed)

    def _try_removing(self, requester: Requester, unknown: str) -> bool:
        try:
            self._purger.remove_errors([Selector.of(unknown, False, requester.ids)], time.time())
        except PurgeError as error:
            self._why_not_removed = str(error)
            return False
        self._can_remove = True
        return True

    def _stores_error(self, requester: Requester, connection: Connection, unknown: str) -> bool:
        """Asks for a name that no viewer will. Without the line that would tell, it assumes so."""
        with suppress(ObjectError):
            for _ in range(TRIAL_REQUESTS):
                if requester.probe(connection, last := SentRequest("probe", unknown), self._pass_header).status < 300:
                    return False
            entry = requester.wait_for_line(last, TRIAL_LINE_SECONDS)
            return entry is None or entry.hit
        return True
