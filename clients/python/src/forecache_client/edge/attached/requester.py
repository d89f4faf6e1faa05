"""Sends the touches and the fills, within their rates, and reads in the log how the server took each.

A site need not tell in its replies whether it had a copy. So each request carries a number, which its line repeats.
"""

import logging
import secrets
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass
from itertools import count, islice

from forecache_client.edge.attached.addresses import Addresses
from forecache_client.edge.attached.connection import Connection, Reply
from forecache_client.edge.attached.recency import Copy
from forecache_client.edge.attached.scheduler import VIEWER_MISSES, Scheduler, Spelling
from forecache_client.edge.attached.sent import SentRequest, ask, ask_for_object, refusal, why_not_stored
from forecache_client.edge.errors import NotStoredError, ObjectError, TooLargeError
from forecache_client.edge.filling.backoff import Backoff
from forecache_client.edge.filling.concurrency import ConcurrencyLimit
from forecache_client.edge.filling.rate_limit import RateLimit
from forecache_client.edge.filling.sizes import LearnedSizes
from forecache_client.edge.reading.entries import Entry, ViewerRequest, read_content_range
from forecache_client.edge.reading.ids import IdRule
from forecache_client.edge.settings import Settings

log = logging.getLogger(__name__)

TOUCHES_AT_A_TIME = 64
# A touch that takes longer is waiting for the origin, and holds up those behind it.
TOUCH_SECONDS = 0.5
# For a fill's headers; and for its body, at this many bytes a second beyond that.
FILL_SECONDS = 15.0
SLOWEST_ORIGIN = 250_000
# An object is given up after this many late touches in a row, or fills in a row that were not stored.
STRIKES = 2
RECHECK_SECONDS = 0.05
RETRIES_AT_A_TIME = 5000
MOST_UNLOGGED = 100_000


@dataclass
class Counters:
    fills: int = 0
    fill_bytes: int = 0
    touches: int = 0
    late_touches: int = 0
    revalidations: int = 0


class Requester:
    """`lock` guards this and the scheduler. Hold it for `match_line`, and not for `touch` or `fill`."""

    def __init__(
        self, settings: Settings, stopping: threading.Event, scheduler: Scheduler, addresses: Addresses, ids: IdRule
    ):
        self.scheduler, self.addresses, self.ids, self._stopping = scheduler, addresses, ids, stopping
        self.lock = threading.RLock()
        self._line_read = threading.Condition(self.lock)
        self.backoff, self.concurrency, self.counters = (
            Backoff(settings.retry_seconds),
            ConcurrencyLimit(settings.fill_workers),
            Counters(),
        )
        # A fill that turns out to be a hit is given back. The burst lets a new agent take over a warm cache quickly.
        self._turns, self._bandwidth = RateLimit(settings.fills_per_second, 0.25), RateLimit(settings.fill_rate, 0.25)
        # Late touches count toward the rate of fills, but a large fill must not hold up the touches.
        self._touch_turns, self._late_bandwidth = (
            RateLimit(settings.touches_per_second),
            RateLimit(settings.fill_rate, 1.0),
        )
        self.batch = int(min(TOUCHES_AT_A_TIME, max(settings.touches_per_second / 20, 1)))
        # No viewer can know it, so none can speak for the agent.
        self._secret, self._numbers = secrets.token_hex(4), count()
        self._unlogged: OrderedDict[str, SentRequest] = OrderedDict()
        self._filling: set[str] = set()
        self._workers = settings.fill_workers
        self.learned_sizes = LearnedSizes()

    def touch(self, connection: Connection) -> bool:
        """False if none was due."""
        # Late touches are fetches, so they wait for the origin's rate like any other.
        if self._stopping.wait(self._touch_turns.reserve(0, time.monotonic())) or not self._wait_for_origin(late=True):
            return False
        with self.lock:
            now, asked, requests = time.time(), [], []
            for name, copy in self.scheduler.take_touches(self.batch, now):
                trial = (copy.generation.depth, now - copy.moved) if copy.is_proven else None
                try:
                    requests.append(self._request(touch := SentRequest("touch", name, copy.size, trial), copy.spelling))
                except ObjectError as error:
                    self._fail(name, error)
                    continue
                asked.append(touch)
                self.scheduler.move(name, None, now)
            self.counters.touches += len(asked)
        if not asked:
            return False
        self._stopping.wait(self._touch_turns.reserve(len(asked), time.monotonic()))
        self._send_touches(connection, asked, requests)
        return True

    def _send_touches(self, connection: Connection, asked: list[SentRequest], requests: list[bytes]) -> None:
        done = 0
        while done < len(asked) and not self._stopping.is_set():
            try:
                for reply in connection.ask(requests[done:], TOUCH_SECONDS):
                    if reply.status not in (200, 206):
                        self._fail(asked[done].name, refusal(reply))
                    done += 1
            except OSError:
                # A fill has the patience to find out what is wrong with it.
                with self.lock:
                    self.scheduler.forget(asked[done].name)
                done += 1

    def fill(self, connection: Connection) -> bool:
        """False if there was nothing to fill."""
        with self.concurrency.place():
            with self.lock:
                if (name := self._claim()) is None:
                    return False
            try:
                self._fill(connection, name)
            except ObjectError as error:
                self._fail(name, error)
            finally:
                with self.lock:
                    self._filling.discard(name)
        return True

    def fillers_wanted(self) -> int:
        """Those that are busy may all have stalled."""
        return len(self._filling) + self._workers

    def retry(self) -> None:
        """Queues again what had to wait: for its backoff, for room, or for the server."""
        with self.lock:
            if not self.scheduler.to_fill and self.scheduler.has_room(0):
                self.scheduler.to_fill.extend(islice(self.scheduler.missing, RETRIES_AT_A_TIME))

    def _claim(self) -> str | None:
        scheduler, now = self.scheduler, time.monotonic()
        while scheduler.to_fill:
            name = scheduler.to_fill.popleft()
            if name in scheduler.missing and name not in self._filling and self.backoff.allows(name, now):
                copy = scheduler.recency.copies.get(name)
                if not scheduler.adopt(name) and scheduler.has_room(copy.disk if copy else scheduler.disk_of(0)):
                    self._filling.add(name)
                    return name
        return None

    def _fill(self, connection: Connection, name: str) -> None:
        scheduler = self.scheduler
        if not self.wait_for_turn() or name not in scheduler.missing:
            return
        known = scheduler.recency.copies.get(name)
        copy = self.fetch(connection, fill := SentRequest("fill", name), known.spelling if known else None)
        with self.lock:
            if name in scheduler.missing and self.backoff.allows(name, time.monotonic()):
                if not scheduler.has_room(copy.disk):
                    self.backoff.note(name, TooLargeError(fill.size))
                scheduler.adopt(name)

    def wait_for_turn(self) -> bool:
        """Until the rates allow a fill. False if the agent is stopping."""
        return not self._stopping.wait(self._turns.reserve(1, time.monotonic())) and self._wait_for_origin()

    def wait_for_line(self, asked: SentRequest, seconds: float) -> Entry | None:
        with self.lock:
            return self._line_read.wait_for(lambda: asked.entry, seconds)

    def probe(self, connection: Connection, probe: SentRequest, header: bytes) -> Reply:
        with self.lock:
            request = self._request(probe, None, header)
        return ask(connection, request, FILL_SECONDS)

    def inquire(
        self, connection: Connection, name: str, viewer: ViewerRequest | None = None
    ) -> tuple[Reply, Entry | None]:
        """Asks for an object's headers, without the operator's credentials, and waits for the request's line.

        It asks as `viewer` did, or else as the object's last viewer. A miss makes the server fetch the object.
        """
        with self.lock:
            copy, asked = self.scheduler.recency.copies.get(name), SentRequest("probe", name)
            request = self._request(asked, (viewer.host, viewer.url) if viewer else copy.spelling if copy else None)
        return ask(connection, request, FILL_SECONDS), self.wait_for_line(asked, FILL_SECONDS)

    def fetch(self, connection: Connection, fill: SentRequest, spelling: Spelling | None) -> Copy:
        """Returns once the server has the body."""
        scheduler, name = self.scheduler, fill.name
        with self.lock:
            request = self._request(fill, spelling)
        reply = ask_for_object(connection, request, FILL_SECONDS)
        size = self._size(name, reply)
        with self.lock:
            if not fill.entry:
                # Until its line says whether it was a fetch.
                self._bandwidth.reserve(size, time.monotonic())
            fill.size, copy = size, scheduler.move(name, size, time.time())
            copy.is_doubted, copy.spelling = False, copy.spelling or spelling
            scheduler.advance(time.time())
            fill.check = SentRequest("check", name, size, cause=why_not_stored(reply), is_ahead=fill.is_ahead)
            request = self._request(fill.check, copy.spelling)
        # nginx answers a HEAD as soon as it has the headers, and the next request only once it has the body.
        ask_for_object(connection, request, FILL_SECONDS + size / SLOWEST_ORIGIN)
        return copy

    def _size(self, name: str, reply: Reply) -> int:
        """The object's, or 0 if the reply does not say. The service is told."""
        length = reply.header("content-length")
        total = int(length) if length.isdecimal() else None
        if reply.status == 206:
            total = (read_content_range(reply.header("content-range")) or (0, 0, None))[2]
        number = self.ids.split(name).slice
        size = (total or 0) if number is None else self.ids.slice_size(number, total)
        self.learned_sizes.note(name, size)
        if number is None and 0 < self.ids.slice < size:
            raise ObjectError("it is larger than a slice, so it is planned slice by slice")
        return size

    def match_line(self, entry: Entry, now: float) -> SentRequest | None:
        """This agent's request in a line. None for another's, or for the line of a request sent twice."""
        asked = self._unlogged.pop(entry.agent, None)
        if asked is None:
            return None
        scheduler, counters = self.scheduler, self.counters
        copy, fetched = scheduler.recency.copies.get(asked.name), not entry.hit or entry.is_refreshed
        if copy and not copy.size and entry.origin_bytes:
            # A reply in chunks gives no length.
            copy = scheduler.move(asked.name, entry.origin_bytes, now)
            self.learned_sizes.note(asked.name, entry.origin_bytes)
        size = self._fetched_bytes(asked, entry) if fetched and entry.is_cached else 0
        asked.entry, asked.origin_bytes = entry, size
        self._line_read.notify_all()
        counters.fills += asked.kind in ("fill", "probe") and fetched and entry.is_cached
        counters.fill_bytes += size
        counters.revalidations += entry.hit and (entry.cache_status != "HIT" or entry.is_refreshed)
        if asked.kind == "fill":
            self._turns.settle(0 if fetched else -1)
            self._bandwidth.settle(size - asked.size)
        elif size:
            self._bandwidth.reserve(size, time.monotonic())
            self._late_bandwidth.reserve(size, time.monotonic())
        if asked.kind == "probe":
            return asked
        if entry.is_cached and copy:
            self._judge(asked, entry, copy, now)
        elif entry.span and not entry.is_cached and self.backoff.allows(asked.name, time.monotonic()):
            self._fail(asked.name, ObjectError("the agent's request does not go through the cache"))
        return asked

    def _fetched_bytes(self, asked: SentRequest, entry: Entry) -> int:
        """The line may be read before the reply is."""
        size = entry.origin_bytes or asked.size or entry.size or 0
        return min(size, self.ids.slice) if self.ids.slice and not entry.origin_bytes else size

    def _judge(self, asked: SentRequest, entry: Entry, copy: Copy, now: float) -> None:
        scheduler, name = self.scheduler, asked.name
        copy.is_proven |= entry.hit
        if asked.kind == "touch":
            if asked.depth_and_age and not copy.touch_misses:
                scheduler.turnover.note(*asked.depth_and_age, entry.cache_status == "MISS")
            if entry.cache_status == "MISS":
                scheduler.margins.note_eviction()
            if entry.cache_status == "HIT":
                scheduler.margins.note_log_delay(now - entry.time)
            is_late = not entry.hit or entry.is_refreshed
            self.counters.late_touches += is_late
            copy.touch_misses = copy.touch_misses + 1 if is_late else 0
            if copy.touch_misses >= STRIKES:
                self._fail(name, ObjectError("it keeps missing: it expires or is evicted before each touch"))
            elif not is_late:
                self.backoff.forget(name)
        elif asked.kind == "check":
            copy.check_misses = 0 if entry.hit else copy.check_misses + 1
            if copy.check_misses >= (1 if asked.cause else STRIKES):
                self._fail(name, NotStoredError(f"the server does not store it{asked.cause}"))
            elif entry.hit and copy.viewer_misses >= STRIKES * VIEWER_MISSES:
                self._fail(name, NotStoredError("viewers keep missing it: it expires at once, or varies by viewer"))
            elif copy.check_misses:
                # Under proxy_cache_min_uses, it takes several requests.
                copy.is_doubted = True
                scheduler.release(name)

    def _request(self, asked: SentRequest, spelling: Spelling | None, header: bytes = b"") -> bytes:
        head = self.addresses.request(asked.name, spelling) + header
        tag = f"{self._secret}-{next(self._numbers):x}"
        self._unlogged[tag] = asked
        if len(self._unlogged) > MOST_UNLOGGED:
            self._unlogged.popitem(last=False)
        return b"%sForecache-Agent: %s\r\n\r\n" % (head, tag.encode())

    def _wait_for_origin(self, late: bool = False) -> bool:
        """False if the agent is stopping. A debt is looked at again and again, since the log may cancel it."""
        limit = self._late_bandwidth if late else self._bandwidth
        while (debt := limit.reserve(0, time.monotonic())) > 0:
            if self._stopping.wait(min(debt, RECHECK_SECONDS)):
                return False
        return True

    def _fail(self, name: str, error: ObjectError) -> None:
        with self.lock:
            if self.backoff.allows(name, time.monotonic()):
                self.backoff.note(name, error)
            self.scheduler.forget(name)
