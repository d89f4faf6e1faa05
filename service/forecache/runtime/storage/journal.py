"""A controller that survives a crash: validate, append, apply, reply.

One thread at a time writes. Readers of the controller take `lock`; what `_publish` sets needs none.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from forecache.control import events
from forecache.control.agents import Standing, Stored, standings, stored_news
from forecache.control.capacity.sample import TrafficSample
from forecache.control.config import Deployment
from forecache.control.controller import ALGORITHM_VERSION, Controller
from forecache.control.intake.receipts import Checked
from forecache.control.views.observed import Observed
from forecache.control.views.plans import History, Plan
from forecache.control.views.regret import Hindsight
from forecache.control.views.totals import totals
from forecache.control.views.trend import Trend
from forecache.errors import ConflictError, ForecacheError, NotFoundError, UnavailableError
from forecache.runtime import signatures, tokens
from forecache.runtime.diagnostics import log_about
from forecache.runtime.storage import image, records, snapshots
from forecache.runtime.storage.image import Image, PoisonError
from forecache.runtime.storage.last_hour import LastHour
from forecache.runtime.storage.records import Record
from forecache.runtime.storage.stored_map import StoredMap
from forecache.runtime.storage.write_back import SET_ASIDE, WriteBack
from forecache.store.interface import DivergedError, Entry, Lease, Position, Store

# A snapshot is due when the log since the last one is this long, or as large as that one was, or would take
# this long to replay, or several times as long as a snapshot takes.
SNAPSHOT_AFTER_BYTES = 16 << 20
SNAPSHOT_AFTER_ENTRIES = 5000
SNAPSHOT_AFTER_SECONDS = 4.0

Receipt = dict[str, Any]


@dataclass
class Command:
    """A write. `check` runs in the writer's thread, against the controller as it then is."""

    check: Callable[[Any], Checked]
    key: str | None = None
    body_digest: str | None = None
    size: int = 0
    # A new configuration changes how the commands after it are checked, so it is committed on its own.
    configures: bool = False


@dataclass
class _Backlog:
    entries: int = 0
    size: int = 0
    seconds: float = 0.0


class Journal:
    def __init__(self, store: Store, lease: Lease):
        self.store, self.lease, self.name = store, lease, lease.name
        self.log = log_about(self.name)
        self.lock = threading.Lock()
        self.history = History()
        # It is not stored, so it covers only what this process has been sent.
        self.sample = TrafficSample()
        self.trend = Trend()
        self.last_hour = LastHour(store, lease, self.trend)
        self.plan: Plan | None = None
        self.draft_is_deferred = False
        # On the monotonic clock, when this process first published a plan for the open slot.
        self.slot_opened = time.monotonic()
        self.config: Deployment | None = None
        self.standings: dict[str, Standing] = {}
        self.agents: dict[str, Stored] = {}
        self.observed: Observed | None = None
        # As last collected, for those who cannot wait for `lock`.
        self.figures: dict[str, Any] = {}
        # How many slots are over and not yet closed, while the owner catches up after an outage.
        self.slots_behind = 0
        self.set_aside: set[str] = set()
        # Whether the store may hold entries that this process has not applied, or the reverse.
        self.unsure = False
        self._image = Image()
        self._backlog, self._last_snapshot = _Backlog(), _Backlog()
        self._logged_slot = 1
        # Held while a snapshot is stored, which another thread than the writer's may do.
        self._storing = threading.RLock()
        self.grants = StoredMap(store, lease, tokens.BLOB, tokens.Grants)
        self.secrets = StoredMap(store, lease, signatures.BLOB, signatures.Secrets)
        self.write_back = WriteBack(store, lease, (self.grants, self.secrets))

    @property
    def controller(self) -> Controller:
        if self._image.controller is None:
            raise NotFoundError(f"there is no deployment {self.name}")
        return self._image.controller

    @property
    def position(self) -> Position:
        return self._image.position

    def parts(self) -> Iterator[bytes]:
        """A snapshot of the deployment as it stands at `position`. Take it in the writer's thread."""
        return self._image.parts()

    def collect_figures(self, hindsight: Hindsight | None) -> dict[str, Any]:
        """The caller holds `lock`."""
        self.figures = self.controller.figures(hindsight) | {"set_aside": len(self.set_aside)}
        self.trend.note_regret(self.figures["regret"], self.figures["regret_bound"])
        return self.figures

    def load(self) -> None:
        self.write_back.forget()
        self.grants.load()
        self.secrets.load()
        stored = self.store.get_blob(self.name, SET_ASIDE)
        self.set_aside = set(records.unpack(stored, list[str])) if stored else set()
        while True:
            started = time.perf_counter()
            try:
                loaded, start = image.load(self.store, self.name, self.set_aside)
                break
            except PoisonError as poison:
                self._set_aside(poison)
        if loaded.controller and not self.trend.started:
            self.last_hour.load(loaded.controller.state)
        with self.lock:
            self._image, self.unsure = loaded, False
            self._publish()
        replayed = loaded.position.sequence - start
        self._backlog = _Backlog(replayed, 0, time.perf_counter() - started if replayed else 0.0)

    def resync(self) -> None:
        """Agree with the store again, after a write whose outcome is unknown or a failover that lost some."""
        with self._storing:
            if not self.write_back.restore(self._image, self.set_aside):
                self.log.warning("the store's log differs from this process's; reloading")
                self.load()
            self.unsure = False

    def commit(self, commands: Sequence[Command]) -> list[Receipt | Exception]:
        """Store several commands in one append, and apply them. No two may have the same key."""
        if self.unsure:
            self.resync()
        try:
            return self._commit(commands)
        except DivergedError:
            self.resync()
            return self._commit(commands)

    def has_unlogged_figures(self) -> bool:
        return self.plan is not None and self.plan.slot != self._logged_slot

    def log_figures(self) -> None:
        """Add the figures of slots that have closed since the log's last entry."""
        self.resync()
        if self.has_unlogged_figures():
            self._apply(self._append([Record(ALGORITHM_VERSION)]))

    def snapshot_is_due(self) -> bool:
        backlog, last = self._backlog, self._last_snapshot
        return (
            backlog.entries >= SNAPSHOT_AFTER_ENTRIES
            or backlog.size >= max(SNAPSHOT_AFTER_BYTES, last.size)
            or backlog.seconds >= max(SNAPSHOT_AFTER_SECONDS, 2 * last.seconds)
        )

    def snapshot(self) -> None:
        self._prepare_snapshot(lambda parts: map(records.compress, parts))()

    def copy_for_snapshot(self) -> Callable[[], None]:
        """Returns a way to store the snapshot, which any thread may call while writes go on."""
        return self._prepare_snapshot(snapshots.copy)

    def _prepare_snapshot(self, compress: Callable[[Iterator[bytes]], Iterator[bytes]]) -> Callable[[], None]:
        if not self._backlog.entries or self._image.controller is None or self.unsure:
            return lambda: None
        started, self._backlog = time.perf_counter(), _Backlog()
        taken_from, position, parts = self._image, self.position, compress(self.parts())

        def store_snapshot() -> None:
            with self._storing:
                # After a reload, the log may no longer lead to this state.
                if self._image is taken_from:
                    manifest = snapshots.write_compressed(self.store, self.lease, position, parts)
                    snapshots.tidy(self.store, self.lease)
                    self._last_snapshot = _Backlog(0, manifest.size, time.perf_counter() - started)

        return store_snapshot

    def _commit(self, commands: Sequence[Command]) -> list[Receipt | Exception]:
        prepared = [self._prepare(command) for command in commands]
        fresh = [record for record in prepared if isinstance(record, Record)]
        outcomes = iter(self._apply(self._append(fresh)) if fresh else [])
        return [next(outcomes) if isinstance(item, Record) else item for item in prepared]

    def _prepare(self, command: Command) -> Record | Receipt | Exception:
        try:
            if command.key is not None and command.key in self._image.receipts:
                digest, receipt = self._image.receipts[command.key]
                if digest != command.body_digest:
                    raise ConflictError("Idempotency-Key: this key was used with another body")
                return msgspec.json.decode(receipt)
            checked = command.check(self._image.controller if command.configures else self.controller)
            if self._image.controller is not None:
                self.controller.admit(checked.event)
        except Exception as error:
            return error
        if self.slots_behind and isinstance(checked.event, events.Predictions) and checked.event.window is None:
            # Its slots count from now, so those that are about to close all at once must not use them up.
            checked.event.ttl_slots += self.slots_behind
        may_purge = isinstance(checked.event, events.Controls | events.Titles)
        now = time.time() if may_purge or (self.config and self.config.slot.seconds) else None
        return Record(ALGORITHM_VERSION, checked.event, command.key, command.body_digest, checked.account(), time=now)

    def _append(self, fresh: list[Record]) -> list[tuple[Record, Entry]]:
        slot = self.plan.slot if self.plan else 1
        if slot != self._logged_slot:
            fresh[0].totals = totals(self.controller.state)
        entries, position = [], self._image.position
        for data in map(records.pack, fresh):
            position = records.position_after(position, data)
            entries.append(Entry(position, data))
        self.unsure = True
        self.store.append(self.lease, self._image.position, entries)
        self.unsure, self._logged_slot = False, slot
        self.write_back.note(self._image.position, entries)
        return list(zip(fresh, entries, strict=True))

    def _apply(self, stored: list[tuple[Record, Entry]]) -> list[Receipt | Exception]:
        started, receipts = time.perf_counter(), []
        try:
            with self.lock:
                for record, entry in stored:
                    self._image.apply(record, entry.position)
                    receipts.append(self._image.receipt(record))
                    self._backlog.entries += 1
                    self._backlog.size += len(entry.data)
                # Requests change nothing that is published, until they close a slot or change its plan.
                are_requests = all(isinstance(record.event, events.Requests) for record, _ in stored)
                if not are_requests or self.draft_is_deferred or self.controller.plan() != self.plan:
                    self._publish()
        except PoisonError as poison:
            self.unsure = True
            self._set_aside(poison)
            self.load()
            return [self._outcome_after_reload(record, entry) for record, entry in stored]
        self._backlog.seconds += time.perf_counter() - started
        return list(receipts)

    def _outcome_after_reload(self, record: Record, entry: Entry) -> Receipt | ForecacheError:
        if entry.position.digest in self.set_aside:
            return UnavailableError("this call failed to apply and was set aside; the service's log says why")
        return self._image.receipt(record)

    def _set_aside(self, poison: PoisonError) -> None:
        self.log.error("%s, and is set aside", poison, exc_info=poison.__cause__)
        self.set_aside.add(poison.position.digest)
        self.store.put_blob(self.lease, SET_ASIDE, records.pack(sorted(self.set_aside)))

    def _publish(self) -> None:
        controller = self._image.controller
        if controller:
            controller.sample, self.trend.is_sliced = self.sample, bool(controller.config.log_ids.slice_bytes)
            if not self.plan or controller.state.slot != self.plan.slot:
                self.slot_opened = time.monotonic()
                # An hour that has just been loaded is up to date, and its last point must keep its time.
                if self.plan or not self.trend.started:
                    self.trend.note(controller.state, time.time())
        self.plan, self.config = (controller.plan(), controller.config) if controller else (None, None)
        self.draft_is_deferred = bool(controller and controller.draft_is_deferred)
        self.standings = standings(controller.state, controller.network) if controller else {}
        self.agents = stored_news(controller.state, controller.network, controller.suspensions) if controller else {}
        self.observed = Observed(controller.state, controller.network) if controller else None
        if self.plan:
            self.history.add(self.plan.holdings)
            if not self.figures:
                self.collect_figures(None)
