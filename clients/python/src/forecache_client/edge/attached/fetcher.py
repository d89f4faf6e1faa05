"""Has the server fetch an object, reads it to its end, and checks that it was stored and does no harm there.

It asks as a viewer did. Only if that is refused, or there is no viewer, do the `permissions` decide on credentials.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from forecache_client.edge.attached.pool import Balancer
from forecache_client.edge.attached.requester import MOST_CHECKS, PATIENCE_SECONDS, Requester
from forecache_client.edge.attached.sent import SentRequest, refusal, why_not_stored
from forecache_client.edge.attached.trials import CORS, TRIAL_SECONDS, Trials
from forecache_client.edge.errors import AbsentError, DeniedError, NotStoredError, ObjectError, UnfinishedError
from forecache_client.edge.filling.connection import Reply
from forecache_client.edge.filling.credentials import Echo, EchoError
from forecache_client.edge.filling.served import is_being_written, kind_of
from forecache_client.edge.filling.viewers import OWN_ORIGIN, for_follower
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.reading.errands import Errand
from forecache_client.edge.recent import Recent
from forecache_client.edge.steering import LONGEST_PLAYLIST, Fetched, Follower, Manifest, unpack_playlist
from forecache_client.traffic.ids import file_of
from forecache_client.traffic.logs.slices import read_content_range

# How long to wait for a line that the agent can do without.
LINE_SECONDS = 0.3
# Beyond the patience for its headers, a body must come at this many bytes a second.
SLOWEST_ORIGIN = 250_000
FETCHED = (200, 206)
# These say nothing of who is asking.
NO_REFUSALS = (416, 429)


@dataclass
class Download:
    """One GET, as far as it has come."""

    asked: SentRequest
    viewer: ViewerRequest
    reply: Reply = field(init=False)
    received: int = 0
    # Only of a playlist.
    body: bytearray = field(default_factory=bytearray)
    echo: Echo | None = None
    # The question that may have gone before it.
    probe: SentRequest | None = None

    @property
    def file_size(self) -> int | None:
        stated = read_content_range(self.reply.header("content-range"))
        return stated.total if stated else self.received


class Fetcher:
    """Each method raises `ObjectError` and `ServerDownError`."""

    def __init__(self, requester: Requester, balancer: Balancer | None = None):
        self._requester, self._trials, self.balancer = requester, Trials(requester), balancer
        # The kinds whose replies vary by Origin.
        self._varying: Recent[None] = Recent()
        # The kinds of which a manifest has listed one that was not there.
        self._lists_too_soon: Recent[None] = Recent(TRIAL_SECONDS)
        # The manifests that missed right after a viewer's request, each with the header that explains it.
        self._unstored: Recent[str] = Recent(TRIAL_SECONDS)

    def fetch_planned(self, name: str) -> None:
        requester = self._requester
        with requester.lock:
            if cause := self._unstored.get(name, time.time()):
                raise NotStoredError(f"the server does not store it{cause}")
            viewer = requester.last_viewer(name)
            is_known = viewer or name in requester.scheduler.recency.copies
            # What has never come here may belong on another cache. A pin is for this one, and may need credentials.
            errand = (
                Errand("fill") if self.balancer and not (is_known or requester.permissions.is_pinned(name)) else None
            )
            fill = SentRequest("fill", name, has_viewer=bool(viewer), errand=errand)
            viewer = viewer or requester.viewers.anonymous(name)
        self._fetch(fill, viewer, not is_known, not is_known, lambda: name in requester.scheduler.missing)
        if errand:
            with requester.lock:
                requester.scheduler.leave_to_pool(name)

    def fetch_ahead(self, follower: Follower) -> Fetched:
        (name, after, viewer, url, is_listed, is_whole, lead), requester = follower, self._requester
        with requester.lock:
            if not requester.viewers.of(after):
                requester.viewers.note(after, viewer, False)
            is_known = file_of(name) == file_of(after) or bool(requester.viewers.of(name))
            may_be_absent = not (is_known or (is_listed and not self._lists_too_soon.has(kind_of(name), time.time())))
        viewer = for_follower(name, viewer._replace(url=url or viewer.url), requester.ids)
        fill = SentRequest("fill", name, has_viewer=True, errand=Errand("follower", lead) if self.balancer else None)
        try:
            return self._fetch(fill, viewer, may_be_absent, not (is_known or is_whole))
        except AbsentError:
            if is_listed:
                with requester.lock:
                    self._lists_too_soon.note(kind_of(name), time.time())
            raise

    def read_manifest(self, name: str, viewer: ViewerRequest) -> Manifest | None:
        requester = self._requester
        with suppress(ObjectError):
            viewer = for_follower(name, viewer, requester.ids)
            with requester.lock:
                errand = Errand("manifest") if self.balancer and not requester.viewers.of(name) else None
            for asking in (viewer, viewer._replace(accept_encoding="identity")):
                got = self._get(SentRequest("playlist", name, has_viewer=True, errand=errand), asking)
                if (text := unpack_playlist(bytes(got.body), got.reply.header("content-encoding"))) is not None:
                    line = None if errand else requester.wait_for_line(got.asked, LINE_SECONDS)
                    self._note_unstored(name, why_not_stored(got.reply) if line and not line.hit else "")
                    return Manifest(text, bool(line and line.hit))
        return None

    def read_public(self, name: str) -> tuple[ViewerRequest, bytes] | None:
        """The server may lack it, so this takes all the care of a fill."""
        requester = self._requester
        with suppress(ObjectError):
            with requester.lock:
                anyone, is_new = requester.viewers.anonymous(name), not requester.scheduler.has_copy(name)
            errand = Errand("manifest") if self.balancer and is_new else None
            reading = SentRequest("playlist", name, is_unaided=True, errand=errand)
            if requester.backoff.allows(name, time.monotonic()):
                got = self._get_safely(reading, anyone, is_new, is_new, lambda: True)
                assert got is not None
                if is_new and not errand:
                    self._check_stored(got)
                text = unpack_playlist(bytes(got.body), got.reply.header("content-encoding"))
                return None if text is None else (anyone, text)
        return None

    def _note_unstored(self, name: str, cause: str) -> None:
        """Each touch or fill of it would reach the origin."""
        with self._requester.lock:
            self._unstored.note(name, time.time(), cause)
            if cause:
                self._requester.scheduler.forget(name)

    def _fetch(
        self,
        fill: SentRequest,
        viewer: ViewerRequest,
        may_be_absent: bool,
        may_be_unfinished: bool,
        is_due: Callable[[], bool] = lambda: True,
    ) -> Fetched:
        if (got := self._get_safely(fill, viewer, may_be_absent, may_be_unfinished, is_due)) is None:
            return Fetched(0, 0)
        if fill.errand and self.balancer:
            with self._requester.lock:
                self.balancer.sent.note(fill.name, time.time())
            if not fill.has_viewer:
                self._size(got)
            return Fetched(got.received, got.file_size or 0)
        return Fetched(self._check_stored(got) + (got.probe.origin_bytes if got.probe else 0), got.file_size or 0)

    def _get_safely(
        self,
        fill: SentRequest,
        viewer: ViewerRequest,
        may_be_absent: bool,
        may_be_unfinished: bool,
        is_due: Callable[[], bool],
    ) -> Download | None:
        """None if it is no longer due once the trials are over."""
        requester, probe = self._requester, replace(fill, kind="probe", errand=None)
        self._trials.check_variant(fill.name, viewer)
        probes = may_be_absent and self._trials.check_errors_harmless(fill, viewer)
        if not is_due():
            return None
        requester.pace.progress()
        if probes:
            self._trials.check_exists(probe, viewer, may_be_unfinished)
        is_blind = viewer.origin is None and not (fill.has_viewer or requester.viewers.example_for(fill.name))
        got = (self._get_for_anyone if is_blind else self._get)(fill, viewer)
        if may_be_unfinished and is_being_written(got.reply.header):
            self._take_back(got)
            raise UnfinishedError(got.received)
        got.probe = probe
        return got

    def _take_back(self, got: Download) -> None:
        if got.asked.errand and self.balancer:
            self.balancer.ask(replace(got.asked, kind="probe", errand=Errand("undo")), got.viewer)
        else:
            self._requester.take_back(got.asked)

    def _get_for_anyone(self, fill: SentRequest, viewer: ViewerRequest) -> Download:
        """Before any viewer has come, the copy must suit a browser too. --fill-header overrules the agent's Origin."""
        if "Origin" in self._requester.credentials.plain_headers or self._varying.has(kind_of(fill.name), 0):
            return self._get(fill, viewer)
        try:
            got = self._get(fill, viewer._replace(origin=OWN_ORIGIN))
        except DeniedError:
            # Some origins refuse an Origin that they do not know.
            return self._get(fill, viewer)
        if "origin" in got.reply.header("vary").lower():
            self._varying.note(kind_of(fill.name), 0)
            return self._get(fill, viewer)
        if got.reply.header(CORS) not in ("", "*"):
            self._take_back(got)
            raise ObjectError("replies depend on Origin, which no viewer has shown yet: give it with --fill-header")
        return got

    def _get(self, asked: SentRequest, viewer: ViewerRequest) -> Download:
        """Returns a download that succeeded."""
        requester, permissions, name = self._requester, self._requester.permissions, asked.name
        if asked.errand or asked.is_unaided:
            if (unaided := self._download(replace(asked), viewer)).reply.status not in FETCHED:
                raise refusal(unaided.reply)
            return unaided
        with requester.lock:
            anonymous, is_allowed = (
                requester.viewers.anonymous(name, viewer),
                permissions.allow_always(name, time.time()),
            )
            skips_viewer = is_allowed and (
                not asked.has_viewer or (viewer == anonymous and not permissions.is_pinned(name))
            )
        got, hint = None, "; --fill-header and --fill-query give the agent credentials"
        if not skips_viewer or permissions.obstacle(name, time.time()):
            got = self._download(replace(asked), viewer)
            if got.reply.status in FETCHED:
                return got
            with requester.lock:
                requester.viewers.forget(name)
            if not (requester.credentials and 300 <= got.reply.status < 500 and got.reply.status not in NO_REFUSALS):
                raise refusal(got.reply, hint)
            if obstacle := permissions.obstacle(name, time.time()):
                raise refusal(got.reply, f", and {obstacle}")
        is_edge_check = not is_allowed and bool(got and self._is_checked_by_edge(got, anonymous))
        with requester.lock:
            is_allowed = is_allowed or is_edge_check or permissions.served.has(name, time.time())
        if got and not is_allowed:
            raise refusal(got.reply, ", and the credentials are kept for what a viewer has been served or is pinned")
        got = self._download(replace(asked, has_credentials=True), anonymous)
        if got.reply.status not in FETCHED:
            raise refusal(got.reply, " even to the operator's credentials")
        if is_edge_check:
            with requester.lock:
                permissions.note_checked_by_edge(name, time.time())
        return got

    def _is_checked_by_edge(self, refused: Download, anonymous: ViewerRequest) -> bool:
        """Whether the edge refuses the object to anyone without credentials, before it looks into its cache."""
        requester, name = self._requester, refused.asked.name
        line = requester.wait_for_line(refused.asked, PATIENCE_SECONDS)
        if line and line.is_edges_own and refused.viewer != anonymous:
            requester.ask(probe := SentRequest("probe", name, has_viewer=True), anonymous)
            line = requester.wait_for_line(probe, PATIENCE_SECONDS)
        is_refusal = line and line.is_edges_own and 300 <= (line.status or 0) < 500 and line.status not in NO_REFUSALS
        return bool(is_refusal) and requester.permissions.can_rely_on_edge(name, time.time())

    def _download(self, asked: SentRequest, viewer: ViewerRequest) -> Download:
        requester, got, began = self._requester, Download(asked, viewer), time.monotonic()

        def begin(reply: Reply) -> Callable[[bytes], None]:
            if asked.has_credentials:
                got.echo = requester.credentials.echo_in(reply.head, reply.header("content-encoding"))
            length = reply.header("content-length")
            note_bytes(int(length) if length.isdecimal() else 0)
            return receive

        def receive(part: bytes) -> None:
            got.received += len(part)
            note_bytes(got.received)
            if got.echo:
                got.echo.feed(part)
            if asked.kind == "playlist":
                if got.received > LONGEST_PLAYLIST:
                    raise ObjectError(f"the playlist is past {LONGEST_PLAYLIST} bytes")
                got.body += part
            if (seconds := time.monotonic() - began) > PATIENCE_SECONDS + got.received / SLOWEST_ORIGIN:
                raise ObjectError(f"the origin hangs: {got.received} bytes came in {seconds:.0f} seconds")

        def note_bytes(size: int) -> None:
            requester.pace.progress()
            with requester.lock:
                if size > asked.size and not asked.entry:
                    requester.pace.reserve(size - asked.size)
                asked.size = max(asked.size, size)

        try:
            got.reply = (self.balancer if asked.errand and self.balancer else requester).ask(asked, viewer, begin)
        except ObjectError:
            # The server may go on fetching what the agent has not read.
            if asked.has_credentials:
                requester.take_back(asked)
            raise
        if got.echo and got.echo.is_found:
            requester.take_back(asked)
            if got.reply.status in FETCHED:
                with requester.lock:
                    requester.permissions.note_echo(asked.name, time.time())
                raise EchoError(got.received)
        return got

    def _check_stored(self, got: Download) -> int:
        """Returns the origin's bytes. Under nginx's proxy_cache_min_uses, it is one of the checks that stores it."""
        requester, scheduler = self._requester, self._requester.scheduler
        if got.asked.has_viewer and 0 < (got.file_size or 0) <= requester.ids.slice:
            # Nobody knew that it is too small to have slices.
            got.asked.name = file_of(got.asked.name)
        name = got.asked.name
        size, sent = self._size(got), [got.asked]
        with requester.lock:
            copy = scheduler.move(name, size, time.time())
            copy.is_doubted, copy.needs_credentials = False, got.asked.has_credentials
            if got.asked.has_viewer and not requester.viewers.of(name):
                requester.viewers.note(name, got.viewer, False)
            if scheduler.recency.is_outdated:
                scheduler.advance(time.time())
        requester.pace.leave_place()
        for _ in range(MOST_CHECKS):
            check = replace(
                got.asked, kind="check", size=size, cause=why_not_stored(got.reply), entry=None, origin_bytes=0
            )
            sent.append(check)
            requester.ask(check, got.viewer)
            line = requester.wait_for_line(check, LINE_SECONDS)
            if not line or line.hit or not requester.backoff.allows(name, time.monotonic()):
                break
        return sum(asked.origin_bytes for asked in sent) if got.asked.entry else size

    def _size(self, got: Download) -> int:
        """The service is told."""
        ids, name, total = self._requester.ids, got.asked.name, got.file_size
        number = ids.split(name).slice
        size = (total or 0) if number is None else ids.slice_size(number, total)
        self._requester.learned_sizes.note(name, size)
        if number is None and 0 < ids.slice < size:
            raise ObjectError("it is larger than a slice, so it is planned slice by slice")
        return size
