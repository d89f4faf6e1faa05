"""Gives each request its followers, under the rules that were known when it came.

An id is parsed once for each edition of the rules, and then linked to its follower, which becomes an object too.
All else is done on whole batches.
"""

import numpy as np

from forecache.control import events, layout
from forecache.control.names import Names
from forecache.control.read_ahead.attaching import FOLLOWER, attach
from forecache.control.read_ahead.discovery import Discovery
from forecache.control.read_ahead.rules import HINTS, Rule, Rules
from forecache.control.read_ahead.successions import Successions, is_segment
from forecache.core.read_ahead.interface import HINT
from forecache.core.state import State
from forecache.traffic.ids import SLICE
from forecache.traffic.sequences import PLAYLISTS

PLAYLIST = -1
# The openings of so many playlists are kept at hand.
KEPT_OPENINGS = 10_000
SEGMENT, SLICE_OF_SEGMENT = 1, 2

# Followers, and the row of the request that each belongs to.
Found = tuple[np.ndarray, np.ndarray]


class Following:
    def __init__(self, rules: Rules | None = None, discovery: Discovery | None = None):
        self.rules, self.discovery = rules or Rules(), discovery or Discovery()
        # By a playlist's index: the rules and the objects of its opening.
        self._openings: dict[int, list[tuple[int, int]]] = {}
        # By index, what each id looks like. Only a replay asks.
        self._looks = np.zeros(0, np.uint8)
        self.has_seen_video = False

    def learn_successions(self) -> None:
        """For a replay. No edge fetches by them, so the service must not count on them."""
        self.discovery.successions = Successions()

    def follow_forgetting(self) -> None:
        self._openings.clear()
        self._looks = self._looks[:0]

    def follow(self, state: State, names: Names, event: events.Requests, rows: np.ndarray) -> None:
        objects = state.catalogue.pairs["object"][rows["index"]]
        hinted, found, start = self._hinted(state, names, event), [], 0
        for row, item in _first_requests(state, objects):
            rule = self.discovery.observe(names.ids[item], self.rules)
            if rule and (place := self.rules.place_for(rule, self.discovery.seen)):
                found += self._learned(state, names, objects, start, row)
                start = row
                self.rules.add(rule, place, self.discovery.seen)
                self._openings.clear()
        found += self._learned(state, names, objects, start, len(objects))
        found += self._seen_before(state, names, event, objects, found)
        if hinted:
            found = [*hinted, *_unless_overruled(found, *hinted[0], len(objects))]
        state.read_ahead.discovery_bytes = self.discovery.memory()
        if found:
            owners, followers = (np.concatenate(part) for part in zip(*found, strict=True))
            order = np.argsort(owners, kind="stable")
            if len(state.read_ahead.rules) < len(self.rules.rows):
                state.read_ahead.reserve(rule=len(self.rules.rows))
            attach(state, rows, owners[order], followers.take(order))

    def _hinted(self, state: State, names: Names, event: events.Requests) -> list[Found]:
        if event.next is None or not any(event.next):
            return []
        row = np.flatnonzero(np.fromiter(map(bool, event.next), bool, len(event.next)))
        hinted = layout.find_objects(state, names, list(filter(None, event.next)))
        return [(row, self._followers(hinted, np.full(len(row), HINTS)))]

    def _seen_before(
        self, state: State, names: Names, event: events.Requests, objects: np.ndarray, learned: list[Found]
    ) -> list[Found]:
        """The followers by succession. Those of a slice also take the place of the next slice among the `learned`."""
        successions = self.discovery.successions
        if successions is None or event.time is None or not len(rows := self._unnumbered(state, names, objects)):
            return []
        found, replaced = [], np.zeros(len(objects), bool)
        for row, item, time in zip(rows.tolist(), objects[rows].tolist(), event.time[rows].tolist(), strict=True):
            extension, followers = successions.follow(names.ids[item], time)
            if followers is not None and extension in successions.extensions and (rule := self._succession(extension)):
                found += [(row, names[follower], rule.row) for follower in followers]
                replaced[row] = self._looks[item] == SLICE_OF_SEGMENT
        layout.find_objects(state, names, [])
        learned[:] = [(row[~replaced[row]], followers[~replaced[row]]) for row, followers in learned]
        owners, following, by_rule = np.array(found, int).reshape(-1, 3).T
        return [(owners, self._followers(following, by_rule))] if found else []

    def _unnumbered(self, state: State, names: Names, objects: np.ndarray) -> np.ndarray:
        """The rows that ask for segments, but for those that simply count by 1."""
        fresh = names.ids[len(self._looks) :]
        looks = (is_segment(name) and (SLICE_OF_SEGMENT if SLICE in name else SEGMENT) for name in fresh)
        self._looks = np.append(self._looks, np.fromiter(looks, np.uint8, len(fresh)))
        rows = np.flatnonzero(self._looks[objects])
        self.has_seen_video |= bool(len(rows) or self.discovery.playlists)
        is_plain = np.array([False, *(rule.is_plain for rule in self.rules.rows)])
        is_numbered = is_plain[state.read_ahead.links["rule"][objects[rows]]]
        return rows[~is_numbered | (self._looks[objects[rows]] == SLICE_OF_SEGMENT)]

    def _succession(self, extension: str) -> Rule | None:
        seen = self.discovery.seen
        if rule := self.rules.successions.get(extension):
            rule.used = seen
        elif place := self.rules.place_for(fresh := Rule(HINT, extension), seen):
            self.rules.add(rule := fresh, place, seen)
            self._openings.clear()
        return rule

    def _learned(self, state: State, names: Names, objects: np.ndarray, start: int, end: int) -> list[Found]:
        if len(self.rules.rows) == HINTS + 1:
            return []
        links, row = self._links(state, names, objects[start:end]), np.arange(start, end)
        playlists = row[links["rule"] == PLAYLIST]
        found = [self._opening(state, names, objects[playlists], playlists)] if len(playlists) else []
        first = links
        for distance in range(1, state.read_ahead.depth + 1):
            goes_on = links["next"] > 0
            row, first, following = row[goes_on], first.compress(goes_on), links["next"][goes_on] - 1
            if not len(row):
                break
            followers = self._followers(following, first["rule"] - 1)
            followers["position"], followers["distance"] = first["position"], distance
            found.append((row, followers))
            if distance < state.read_ahead.depth:
                links = self._links(state, names, following)
        return found

    def _links(self, state: State, names: Names, objects: np.ndarray) -> np.ndarray:
        links = state.read_ahead.links.take(objects)
        # A link to an object that was forgotten has to be made again.
        stale = (links["edition"] != self.rules.edition) | ((links["rule"] > 0) & (links["next"] == 0))
        if not stale.any():
            return links
        items = np.unique(objects[stale])
        rules, positions, followers = zip(*(self._link(names.ids[item]) for item in items.tolist()), strict=True)
        following = [names[follower] + 1 if follower else 0 for follower in followers]
        layout.find_objects(state, names, [])
        table = state.read_ahead.links
        table["rule"][items], table["position"][items], table["next"][items] = rules, positions, following
        table["edition"][items] = self.rules.edition
        return table.take(objects)

    def _link(self, name: str) -> tuple[int, int, str]:
        if name.endswith(PLAYLISTS):
            return PLAYLIST, 0, ""
        if not (found := self.rules.next_in_sequence(name)):
            return 0, 0, ""
        rule, position, follower = found
        return rule.row + 1, position, follower

    def _opening(self, state: State, names: Names, playlists: np.ndarray, row: np.ndarray) -> Found:
        if len(self._openings) > KEPT_OPENINGS:
            self._openings.clear()
        items, of_row = np.unique(playlists, return_inverse=True)
        for item in items.tolist():
            if item not in self._openings:
                opening = self.rules.opening_of(names.ids[item])
                self._openings[item] = [(rule.row, names[follower]) for rule, follower in opening]
        layout.find_objects(state, names, [])
        openings = [self._openings[item] for item in items.tolist()]
        counts = np.array(list(map(len, openings)))
        known = np.array([pair for opening in openings for pair in opening], int).reshape(-1, 2)
        copies = counts[of_row]
        turn = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
        rule, following = known[np.repeat((np.cumsum(counts) - counts)[of_row], copies) + turn].T
        return np.repeat(row, copies), self._followers(following, rule)

    def _followers(self, objects: np.ndarray, rule: np.ndarray) -> np.ndarray:
        followers = np.zeros(len(objects), FOLLOWER)
        followers["object"], followers["rule"], followers["distance"] = objects, rule, 1
        followers["serial"], followers["kind"] = self.rules.serials[rule], self.rules.kinds[rule]
        followers["media"] = self.rules.media[rule]
        return followers


def _unless_overruled(learned: list[Found], rows: np.ndarray, hints: np.ndarray, count: int) -> list[Found]:
    """A row that names its next object keeps its other followers only if they start with it: they tell the depth."""
    named, agrees = np.full(count, -1), np.ones(count, bool)
    named[rows], agrees[rows] = hints["object"], False
    for row, followers in learned:
        agrees[row[(followers["object"] == named[row]) & (followers["distance"] == 1)]] = True
    return [(row[agrees[row]], followers[agrees[row]]) for row, followers in learned]


def _first_requests(state: State, objects: np.ndarray) -> list[list[int]]:
    """The row and the object of each request that is its object's first, in order."""
    seen = state.read_ahead.links["seen"]
    unseen = np.flatnonzero(~seen[objects])
    if not len(unseen):
        return []
    rows = np.sort(unseen[np.unique(objects[unseen], return_index=True)[1]])
    seen[objects[rows]] = True
    return np.column_stack([rows, objects[rows]]).tolist()
