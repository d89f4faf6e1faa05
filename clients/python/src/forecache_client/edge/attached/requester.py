"""Sends the agent's requests, and reads in the log how the server took each.

A site need not tell in its replies whether it had a copy. So each request carries a number, which its line repeats.
"""

import secrets
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass
from itertools import count
from typing import Protocol

from forecache_client.edge.attached.addresses import Addresses
from forecache_client.edge.attached.permissions import Permissions
from forecache_client.edge.attached.recency import Copy
from forecache_client.edge.attached.scheduler import VIEWER_MISSES, Scheduler
from forecache_client.edge.attached.sent import SentRequest
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import NotStoredError, ObjectError
from forecache_client.edge.filling.connection import Receiver, Reply, Request, Server
from forecache_client.edge.filling.credentials import Credentials
from forecache_client.edge.filling.queue import RequestQueue
from forecache_client.edge.filling.viewers import Viewers
from forecache_client.edge.reading.entries import Entry, ViewerRequest
from forecache_client.edge.servers import SERVERS
from forecache_client.edge.settings import Settings
from forecache_client.traffic.freshness import lifetime_of
from forecache_client.traffic.logs.requests import SUCCESSES
from forecache_client.traffic.statuses import MISSES

# The longest silence of the origin, and the longest wait for a line that the agent cannot do without.
PATIENCE_SECONDS = 15.0
# An object is given up after this many late touches in a row.
STRIKES = 2
# Or after this many checks that missed. Each is one use for nginx's proxy_cache_min_uses.
MOST_CHECKS = 5
MOST_UNLOGGED = 100_000


class Remover(Protocol):
    def can_remove(self) -> bool: ...

    def remove_reply(self, name: str, line: Entry, errors_only: bool) -> None: ...


@dataclass
class Counters:
    touches: int = 0
    late_touches: int = 0
    revalidations: int = 0


class Requester:
    """`lock` guards this and all that it holds. Hold it for `request` and `match_line`, and not while asking."""

    def __init__(self, settings: Settings, config: CacheConfig, server: Server, queue: RequestQueue, remover: Remover):
        self.driver, self.ids, self.remover = SERVERS[settings.server], config.ids, remover
        self.server, self.queue, self.pace = server, queue, queue.pace
        self.scheduler = Scheduler(config, self.driver, settings.touches_per_second)
        self.credentials = Credentials(settings.fill_headers, settings.fill_query)
        self.viewers = Viewers(config.ids, server.host)
        self.permissions = Permissions(self.credentials, remover.can_remove)
        self._addresses = Addresses(config.ids, server, self.credentials, self.driver.is_head_safe)
        self.lock = threading.RLock()
        # By the identity of each request whose line is awaited.
        self._awaited: dict[int, threading.Event] = {}
        self.backoff, self.counters, self.learned_sizes = queue.backoff, Counters(), queue.learned_sizes
        # Whether any id has named a variant.
        self.has_variants = False
        self._tag, self._numbers = f"{config.log_format.mark}-{secrets.token_hex(3)}", count()
        self._unlogged: OrderedDict[str, SentRequest] = OrderedDict()

    def last_viewer(self, name: str) -> ViewerRequest | None:
        viewer = self.viewers.of(name)
        if viewer and not self.permissions.allow_token(name, time.time()):
            return self.viewers.anonymous(name, viewer)
        return viewer

    def request(self, asked: SentRequest, viewer: ViewerRequest, headers: dict[str, str] | None = None) -> Request:
        """Raises `ObjectError`."""
        tag = f"{self._tag}{next(self._numbers):x}"
        request = self._addresses.request(asked, viewer, {**(headers or {}), "Forecache-Agent": tag})
        self._unlogged[tag] = asked
        if len(self._unlogged) > MOST_UNLOGGED:
            self._unlogged.popitem(last=False)
        return request

    def ask(
        self,
        asked: SentRequest,
        viewer: ViewerRequest,
        receiver: Receiver | None = None,
        headers: dict[str, str] | None = None,
    ) -> Reply:
        """Raises `ObjectError` if there is no whole reply."""
        with self.lock:
            request = self.request(asked, viewer, headers)
        reply = exchange(self.server, request, receiver)
        self.see_reply(asked, reply)
        return reply

    def inquire(self, name: str, viewer: ViewerRequest | None = None) -> tuple[Reply, Entry | None]:
        """Asks for an object's headers, without the operator's credentials, and waits for the request's line.

        It asks as `viewer` did, or else as the object's last viewer. A miss makes the server fetch the object.
        """
        with self.lock:
            viewer = viewer or self.last_viewer(name)
            asked = SentRequest("probe", name, has_viewer=bool(viewer))
            viewer = viewer or self.viewers.anonymous(name)
        return self.queue.ask(lambda: self.ask(asked, viewer)), self.wait_for_line(asked, PATIENCE_SECONDS)

    def wait_for_line(self, asked: SentRequest, seconds: float) -> Entry | None:
        with self.lock:
            if asked.entry:
                return asked.entry
            is_read = self._awaited[id(asked)] = threading.Event()
        is_read.wait(seconds)
        with self.lock:
            del self._awaited[id(asked)]
            return asked.entry

    def see_reply(self, asked: SentRequest, reply: Reply) -> None:
        if self.permissions.is_watching and reply.status in SUCCESSES:
            with self.lock:
                self.permissions.served.note_lifetime(asked.name, lifetime_of(reply.header))

    def take_back(self, asked: SentRequest) -> None:
        """Has what a request stored removed, as soon as its line shows that the server is done with it."""
        with self.lock:
            asked.is_taken_back = True
            if asked.entry:
                self.clean_up(asked, asked.entry)

    def fail(self, name: str, error: ObjectError) -> None:
        with self.lock:
            if self.backoff.allows(name, time.monotonic()):
                self.backoff.note(name, error)
            self.scheduler.forget(name)

    def match_line(self, entry: Entry, now: float) -> SentRequest | None:
        """This agent's request in a line. None for an earlier agent's, or for the line of a request sent twice."""
        if (asked := self._unlogged.pop(entry.agent or "", None)) is None:
            return None
        is_fetch, is_touch = entry.is_fetch, asked.kind == "touch"
        asked.entry, asked.origin_bytes = entry, self._origin_bytes(asked, entry) if is_fetch else 0
        if is_read := self._awaited.get(id(asked)):
            is_read.set()
        self.pace.fills += asked.kind in ("fill", "renewal") and is_fetch
        self.counters.revalidations += entry.hit and (entry.cache_status != "HIT" or entry.is_refreshed)
        if is_fetch or not is_touch:
            self.pace.settle(asked.origin_bytes, asked.size if asked.wants_body else 0, is_touch)
        if asked.wants_body and not is_fetch:
            self.pace.refund_fetch()
        if is_fetch:
            # A late touch may show that the cache was wiped, so the next lines must not wait.
            self.queue.note_fetched()
            self.permissions.served.note_fetch(asked.name, now)
        if entry.cache_status == "EXPIRED" and not entry.is_cached:
            self.permissions.served.note_expired(asked.name)
        self.clean_up(asked, entry)
        copy = self.scheduler.recency.copies.get(asked.name)
        if copy and asked.kind in ("touch", "check") and not self.permissions.overlaps_purge(asked.name, entry.started):
            self._judge(asked, entry, copy, now)
        return asked

    def _origin_bytes(self, asked: SentRequest, entry: Entry) -> int:
        """The log has no line of an update in the background, which is taken to have fetched the whole object."""
        if entry.origin_bytes is not None and not entry.is_refreshed:
            return entry.origin_bytes
        size = entry.size or asked.size or entry.stored_bytes
        return min(size, self.ids.slice or size)

    def clean_up(self, asked: SentRequest, entry: Entry) -> None:
        has_stored = entry.cache_status in MISSES or entry.is_refreshed
        if has_stored and (asked.is_taken_back or entry.status not in SUCCESSES):
            self.remover.remove_reply(asked.name, entry, errors_only=not asked.is_taken_back)

    def _judge(self, asked: SentRequest, entry: Entry, copy: Copy, now: float) -> None:
        if entry.is_cached:
            (self._judge_touch if asked.kind == "touch" else self._judge_check)(asked, entry, copy, now)
            copy.is_proven |= entry.hit
        elif entry.status in SUCCESSES:
            self.fail(asked.name, ObjectError("the agent's request does not go through the cache"))

    def _judge_touch(self, asked: SentRequest, entry: Entry, copy: Copy, now: float) -> None:
        scheduler, name, is_gone = self.scheduler, asked.name, entry.cache_status == "MISS"
        is_late = not entry.hit or entry.is_refreshed
        if entry.cache_status == "HIT":
            scheduler.margins.note_log_delay(now - entry.time)
        if asked.depth_and_age:
            if not copy.touch_misses:
                scheduler.turnover.note(*asked.depth_and_age, is_gone)
            if is_gone:
                scheduler.margins.note_eviction()
            self.counters.late_touches += is_late
            # The plan knows the lifetime, and holds the object for the hits between its expiries.
            copy.touch_misses = copy.touch_misses + 1 if is_gone else 0
        if copy.touch_misses >= STRIKES:
            self.fail(name, ObjectError("it keeps missing: it is evicted before each touch"))
        elif not is_late:
            self.backoff.forget(name)
        elif is_gone or asked.has_credentials:
            # Only a fill reads what the server has fetched, and checks that it was stored.
            scheduler.doubt(name)
        scheduler.note_spot_check(name, is_gone)

    def _judge_check(self, asked: SentRequest, entry: Entry, copy: Copy, now: float) -> None:
        copy.check_misses = 0 if entry.hit else copy.check_misses + 1
        if copy.check_misses >= (1 if asked.cause else MOST_CHECKS):
            self.fail(asked.name, NotStoredError(f"the server does not store it{asked.cause}"))
        elif entry.hit and copy.viewer_misses >= STRIKES * VIEWER_MISSES:
            self.fail(asked.name, NotStoredError("viewers keep missing it: it expires at once, or varies by viewer"))
        elif entry.hit:
            copy.is_doubted = False
        else:
            self.scheduler.doubt(asked.name)


def exchange(server: Server, request: Request, receiver: Receiver | None) -> Reply:
    """Raises `ObjectError` if there is no whole reply."""
    try:
        (reply,) = server.connection.ask([request], PATIENCE_SECONDS, receiver)
    except TimeoutError:
        raise ObjectError(f"the origin hangs: nothing came for {PATIENCE_SECONDS:.0f} seconds") from None
    except OSError as error:
        raise ObjectError(f"the reply broke off: {error}") from None
    return reply
