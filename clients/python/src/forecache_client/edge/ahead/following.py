"""What follows a viewer's request: by its manifest, or else by the plan's rules. No I/O: the time is passed in."""

import re
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from forecache_client import Plan
from forecache_client.edge.ahead.brake import PROBE_EVERY, Brake
from forecache_client.edge.ahead.ledger import Ledger
from forecache_client.edge.ahead.listing import Item
from forecache_client.edge.ahead.titles import Asked, Place, Title, Titles, Watch
from forecache_client.edge.ahead.tokens import follower_url, plain_url
from forecache_client.edge.ahead.trust import LIVE, Trust
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.viewers import for_follower
from forecache_client.edge.reading.entries import Entry, ViewerRequest
from forecache_client.edge.reading.errands import Lead
from forecache_client.edge.reading.rows import objects_of
from forecache_client.edge.steering import Follower
from forecache_client.traffic.ids import SLICE, IdRule, file_of, slice_id
from forecache_client.traffic.logs.hints import has_client_data, hinted_id
from forecache_client.traffic.logs.slices import span_of

MOST_AHEAD = 8
MOST_SLICES = 64
MOST_HELD = 1000
# Of a master playlist, so many are watched for whether viewers start with them.
MOST_VARIANTS = 32
# A request waits this long for the manifests that came before it to be read.
MANIFEST_SECONDS = 1.0
# Waits vary, so one that is typically up to this many fill times long is often too short.
WAIT_MARGIN = 1.25
# A player that fills its buffer asks as fast as it is served, and no depth keeps ahead of that.
FASTEST_PACE = 0.1
# A live rendition is watched for this many segments' lengths after a request, if that was this near to its newest.
WATCHED_SEGMENTS, NEAR_LIVE_EDGE = 3, 8
# A live manifest vouches for its segments for this many of their lengths. A stream that restarts may reuse its names.
VOUCHED_SEGMENTS = 5
# The context of a stream with parts, whose players may take a few whole segments and then no more.
LOW_LATENCY = "low latency"

MANIFEST_PATH = re.compile(r"\.(?:m3u8?|mpd)$|\(format=(?:m3u8|mpd)", re.IGNORECASE)
_MANIFEST_TYPE = re.compile(r"mpegurl|dash\+xml", re.IGNORECASE)


class Wanted(NamedTuple):
    follower: Follower
    # That of the object that it follows, and when it became known.
    size: int
    time: float
    # Whether it stands for all the slices of its file, of which it is the first.
    is_whole_file: bool = False
    # Whether it is one of the others. Together they count as one fill.
    is_sequel: bool = False


class Following:
    def __init__(self, config: CacheConfig, ledger: Ledger, wanted: deque[Wanted], is_pooled: bool):
        """In a pool, only a follower's own cache sees it asked for. It is tried there, and so only if it is fetched."""
        self._is_pooled, self._turns = is_pooled, count(1)
        self.config, self._ids, self._ledger, self._wanted = config, config.ids, ledger, wanted
        self.titles, self._trust = Titles(), Trust(is_pooled)
        # It only tells the operator: `_trust` holds each title back by itself.
        self.playing_on = Brake()
        # Requests that wait for a manifest, each with its own if it is for one.
        self._held: deque[tuple[Entry, Title | None]] = deque(maxlen=MOST_HELD)
        # None while nothing may be read ahead.
        self.plan: Plan | None = None
        # How long a follower takes to arrive, and how much that varies.
        self._fill_seconds = self._fill_deviation = 0.0

    def see(self, entry: Entry, is_news: bool, now: float) -> None:
        """Of a successful request. Only one that `is_news` has followers."""
        title = self._see_manifest(entry)
        if is_news and self.plan and self._may_have_followers(entry) and not self._follow(entry, title, now):
            self._held.append((entry, title))

    def see_lead(self, entry: Entry, lead: Lead) -> None:
        """A follower has come through the balancer. Its manifest is read as the viewer for whom it was fetched."""
        try:
            viewer = for_follower(lead.manifest, entry.request, self._ids)
        except ObjectError:
            return
        title = self.titles.see_named(lead.manifest, Asked(viewer, 0, entry.time))
        key, pace = self._ids.file_id(entry.host, entry.url) + lead.part, self._trust.usual_pace(lead.context)
        self._trust.expect(key, lead.context, title.evidence, entry.started, lead.seconds, pace)

    def start_share(self, context: str) -> float:
        return self._trust.share(context)

    def release(self, now: float) -> None:
        for _ in range(len(self._held)):
            entry, title = held = self._held.popleft()
            if self.plan and not self._follow(entry, title, now):
                self._held.append(held)

    def follow_live_edge(self, title: Title, now: float) -> None:
        """The manifest has just been read."""
        for chain, watch in list(title.watches.items()):
            place = self.titles.place_of(watch.item.name, watch.item.url, 0)
            if not place or now - watch.time > WATCHED_SEGMENTS * watch.item.seconds + 1:
                del title.watches[chain]
            elif 1 < len(place.items) - place.at <= NEAR_LIVE_EDGE and _run_of(title) != LOW_LATENCY:
                last, *coming = place.items[place.at :]
                for item in coming if self._pays(_run_of(title), title) else ():
                    self._want(item, last, place.title, watch.viewer, watch.size, _run_of(title), now)
                self._expect(coming[0], _run_of(title), title, now, 0.0, 1.0)

    def note_fill(self, seconds: float) -> None:
        """As TCP follows its round trips."""
        self._fill_deviation += (abs(seconds - self._fill_seconds) - self._fill_deviation) / 16
        self._fill_seconds += (seconds - self._fill_seconds) / (16 if self._fill_seconds else 1)

    def _may_have_followers(self, entry: Entry) -> bool:
        """Most sites have no video, and their lines should cost little."""
        rules = self.plan.read_ahead if self.plan else None
        return bool(self.titles or (rules and (rules.sequences or rules.openings or has_client_data(entry.line))))

    def _see_manifest(self, entry: Entry) -> Title | None:
        if not (MANIFEST_PATH.search(entry.line.target.partition("?")[0]) or _is_manifest_type(entry.content_type)):
            return None
        viewer = _plain_request(entry)
        asked = Asked(viewer, entry.size or entry.stored_bytes, entry.time)
        reached_origin = not entry.hit or entry.is_refreshed or entry.cache_status == "UPDATING"
        return self.titles.see(self._ids.file_id(viewer.host, viewer.url), asked, reached_origin)

    def _follow(self, entry: Entry, title: Title | None, now: float) -> bool:
        """False if it has to wait."""
        objects, viewer = objects_of(entry, self._ids), _plain_request(entry)
        (last, size), is_urgent = objects[-1], now - entry.time > MANIFEST_SECONDS
        if title and self.titles.is_pending(title) and not title.listing:
            return now - entry.time > 10 * MANIFEST_SECONDS
        if title and title.listing:
            self._open(title, viewer, entry, now)
            return True
        if not entry.is_cached:
            return True
        span = span_of(entry.line) if entry.status == 206 else None
        place = self.titles.place_of(file_of(last), viewer.url, span.first if span else 0)
        if not place and self.titles.awaits_manifest(entry.time, last, is_urgent):
            return is_urgent
        hint = hinted_id(entry.line, self._ids, last != file_of(last))
        hint = hint if hint and self._ledger.takes_hint(last, now) else ""
        assert self.plan is not None
        followers = self.plan.followers(last, hint or None) if hint or not place else ()
        if place:
            self._play_on(place, viewer, entry, len(objects), now)
            followers = (hint,) if hint in followers and self.titles.place_of(file_of(hint), b"", 0) else ()
        for name in followers:
            is_open = place or not self.titles.is_live(name, now)
            if is_open and not _is_past_end(name, last, entry.size, self._ids):
                self._wanted.append(Wanted(Follower(name, last, entry.request), size or 0, now))
        return True

    def _open(self, title: Title, viewer: ViewerRequest, entry: Entry, now: float) -> None:
        """A live stream has no opening: its viewers start near its end."""
        assert title.listing is not None
        assert title.read is not None
        manifest = Item(title.name, title.read.viewer.url, False, 0.0, 0, None)
        pace = self._trust.usual_pace("start")
        self._trust.arrive(title.name, entry.started)
        for number, variant in enumerate(title.listing.variants[:MOST_VARIANTS]):
            self._trust.expect(variant.name, f"variant {number}", title.evidence, entry.time, 0.0, pace)
        for chain, items in () if title.listing.is_live else title.listing.chains.items():
            if items and self._pays(f"opening {chain}", title):
                entry.followers = entry.followers or self._objects(items[0])[:1]
                for item in self._within_fill_time(items, 0, pace, 1.0):
                    self._want(item, manifest, title, viewer, 0, f"opening {chain}", now)
            if items:
                self._expect(items[0], f"opening {chain}", title, entry.time, 0.0, pace)

    def _play_on(self, place: Place, viewer: ViewerRequest, entry: Entry, rows: int, now: float) -> None:
        title, items, at = place.title, place.items, place.at
        item, size, pace = items[at], entry.size or 0, self._trust.arrive(items[at].key, entry.started)
        context = "jump" if pace is None else "run" if at and items[at - 1].is_media else "start"
        context = context if item.is_media else "initialization" if pace is None else "opened"
        if title.is_live:
            context = _run_of(title)
            self._watch(place, Watch(item, viewer, size, entry.time), now)
        # After its initialization segment, a live viewer goes to the stream's end.
        if at + 1 == len(items) or (title.is_live and not item.is_media):
            return
        pace = self._trust.usual_pace(context) if pace is None else pace
        entry.followers = self._objects(items[at + 1], rows if SLICE in objects_of(entry, self._ids)[0][0] else 0)
        if self._pays(context, title):
            chance = self._trust.chance(_run_of(title), title.evidence)
            for follower in self._within_fill_time(items, at + 1, pace, chance):
                self._want(follower, item, title, viewer, item.end - item.start if item.end else size, context, now)
        self._expect(items[at + 1], context, title, entry.time, item.seconds, pace)

    def _watch(self, place: Place, watch: Watch, now: float) -> None:
        title, listing = place.title, place.title.listing
        if listing and watch.item.is_media:
            known = title.watches.get(place.chain)
            furthest = known and self.titles.place_of(known.item.name, known.item.url, 0)
            if not furthest or furthest.at <= place.at:
                title.watches[place.chain] = watch
            has_grown = listing.goes_by_clock and title.read and now - title.read.time >= listing.seconds / 2
            if has_grown or title.is_due(now):
                self.titles.queue(title, now)

    def _pays(self, context: str, title: Title) -> bool:
        pays = self._trust.chance(context, title.evidence) >= self.config.least_chance
        return pays or (self._is_pooled and next(self._turns) % PROBE_EVERY == 0)

    def _expect(self, item: Item, context: str, title: Title, now: float, seconds: float, pace: float) -> None:
        trial = None if self._is_pooled else self._trust.expect(item.key, context, title.evidence, now, seconds, pace)
        if trial and seconds:
            self.playing_on.expect(item.name, lambda: trial.is_followed, now, WATCHED_SEGMENTS * seconds + 1)

    def _within_fill_time(self, items: list[Item], first: int, pace: float, chance: float) -> Iterator[Item]:
        """One more is fetched for as long as the next request would be too late to fetch it."""
        wait, likely, needed = 0.0, 1.0, WAIT_MARGIN * (self._fill_seconds + self._fill_deviation)
        for item in items[first : first + MOST_AHEAD]:
            yield item
            if item.is_media:
                wait, likely = wait + max(pace, FASTEST_PACE) * item.seconds, likely * chance
                if wait >= needed or not item.seconds or likely < self.config.least_chance:
                    return

    def _want(
        self, item: Item, after: Item, title: Title, viewer: ViewerRequest, size: int, context: str, now: float
    ) -> None:
        listing, read, ids = title.listing, title.read, self._ids
        assert listing is not None
        assert read is not None
        if item.name == after.name and not ids.slice:
            return
        is_public = ids.kept_url(read.viewer.url) == read.viewer.url
        url = follower_url(viewer.url, after.url, item.url, is_public, ids)
        if url is None or ids.file_id(viewer.host, url) != item.name:
            self.titles.read_for_each_viewer(title)
            return
        is_listed = not listing.goes_by_clock
        is_recent = now - read.time <= VOUCHED_SEGMENTS * max(listing.seconds, 1.0)
        is_whole = is_listed and (is_recent if listing.is_live else not title.may_have_changed)
        lead = Lead(title.name, context, item.key.removeprefix(item.name), after.seconds)
        for name in self._objects(item):
            follower = Follower(name, after.name, viewer, url, is_listed, is_whole, lead)
            self._wanted.append(Wanted(follower, min(size, ids.slice or size), now, bool(ids.slice and not item.end)))

    def _objects(self, item: Item, slices: int = 1) -> list[str]:
        """The ids of its range, or else of its file's first `slices`."""
        size = self._ids.slice
        numbers = range(item.start // size, (item.end - 1) // size + 1) if size and item.end else range(slices)
        return [slice_id(item.name, number) for number in numbers[:MOST_SLICES]] if size and slices else [item.name]


@lru_cache(maxsize=256)
def _is_manifest_type(content_type: str) -> bool:
    return bool(_MANIFEST_TYPE.search(content_type))


def _plain_request(entry: Entry) -> ViewerRequest:
    url = plain_url(entry.request.url)
    return entry.request if url == entry.request.url else entry.request._replace(url=url)


def _run_of(title: Title) -> str:
    """The context of playing on."""
    return "run" if not title.is_live else LOW_LATENCY if title.listing and title.listing.has_parts else LIVE


def _is_past_end(name: str, after: str, file_size: int | None, ids: IdRule) -> bool:
    number = ids.split(name).slice
    if number is None or file_size is None or name.rpartition(SLICE)[0] != after.rpartition(SLICE)[0]:
        return False
    return number * ids.slice >= file_size
