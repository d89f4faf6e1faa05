"""Fetches through a balancer that picks the cache by the URL, and takes in what other agents send that way.

The agent that sends a request never sees its line. So it asks only as the viewer, never with the operator's
credentials, and the agent of the cache that gets the request counts its bytes and removes what must not stay.
"""

from forecache_client.edge.attached.addresses import Addresses
from forecache_client.edge.attached.requester import Requester, exchange
from forecache_client.edge.attached.sent import SentRequest
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.connection import Receiver, Reply, Server
from forecache_client.edge.reading.entries import Entry, LogFormat, ViewerRequest
from forecache_client.edge.reading.errands import Errand
from forecache_client.edge.reading.rows import objects_of
from forecache_client.edge.recent import Recent
from forecache_client.traffic.logs.requests import SUCCESSES

# So long, a follower that was sent is taken to be cached, and its fetch can be undone.
SENT_SECONDS = 30.0
ENTRY_BYTES = 1500


class Balancer:
    def __init__(self, requester: Requester, server: Server, log_format: LogFormat):
        self._server, self._log_format = server, log_format
        self._addresses = Addresses(requester.ids, server, requester.credentials, requester.driver.is_head_safe)
        # Hold the requester's lock for it.
        self.sent: Recent[None] = Recent(SENT_SECONDS)

    def ask(self, asked: SentRequest, viewer: ViewerRequest, receiver: Receiver | None = None) -> Reply:
        """Raises `ObjectError` and `ServerDownError`."""
        assert asked.errand is not None
        if not self._log_format.pool_marks:
            raise ObjectError("--balancer-url: the service has given no mark for the pool, so upgrade it")
        headers = {"Forecache-Agent": asked.errand.header(self._log_format.pool_marks[0])}
        # The logged scheme is the one behind the balancer.
        return exchange(self._server, self._addresses.request(asked, viewer._replace(scheme=None), headers), receiver)


class Arrivals:
    """The lines of requests that came from the pool's agents. Hold the requester's lock."""

    def __init__(self, requester: Requester):
        self._requester = requester
        self._fetches: Recent[Entry] = Recent(SENT_SECONDS)

    def see(self, entry: Entry, errand: Errand, now: float) -> str:
        """Returns the object's id."""
        requester, (name, size) = self._requester, objects_of(entry, self._requester.ids)[0]
        if entry.is_fetch:
            requester.pace.fills += errand.purpose in ("follower", "fill")
            requester.pace.fill_bytes += entry.origin_bytes or size or 0
            requester.permissions.served.note_fetch(name, now)
            self._fetches.note(name, now, entry, ENTRY_BYTES + 2 * len(entry.url))
        if entry.status not in SUCCESSES:
            requester.clean_up(SentRequest("fill", name), entry)
        elif errand.purpose == "undo":
            # Only what such a request has stored: any other copy is a viewer's.
            if fetch := self._fetches.get(name, now):
                requester.clean_up(SentRequest("fill", name, is_taken_back=True), fetch)
                requester.scheduler.forget(name)
        elif entry.is_cached:
            requester.scheduler.move(name, size or entry.origin_bytes, entry.time)
            if not requester.viewers.of(name):
                requester.viewers.note(name, entry.request, False)
        return name
