"""Proposes rules, from the order in which objects are asked for the first time. So it works once for each object."""

import msgspec
from xxhash import xxh3_64_intdigest

from forecache.control.read_ahead.recent import trim
from forecache.control.read_ahead.rules import Rule, Rules
from forecache.control.read_ahead.successions import Successions, is_segment
from forecache.core.read_ahead.interface import OPENING, SEQUENCE
from forecache.traffic.ids import SLICE
from forecache.traffic.sequences import (
    PLAYLISTS,
    STEM,
    folder_of,
    follower_of,
    is_media,
    numbers_of,
    own_pattern,
    sequence_for,
    split_playlist,
)

# What is remembered, at most, and about how many bytes each entry takes.
RECENT_SEQUENCES, RECENT_PLAYLISTS, POLLS, DOUBTED_FOLDERS = 16_384, 256, 256, 1024
SEQUENCE_BYTES, OTHER_BYTES = 200, 1000
LONGEST_PATTERN = 160
# A rule is proposed once so many of a pattern's recent new objects, and such a share of them, have voted for it.
LEAST_VOTES = 4
LEAST_SHARE = 1 / 8
RECENT_VOTERS = 256
# A new segment that its rule does not explain adds to the doubt about its folder, and one that it does takes 1 away.
# The folder gets its own rule at the first limit if it has shown another step, and otherwise at the second.
DOUBT, DOUBT_WITH_A_STEP, MOST_DOUBT = 2, 4, 10
# An opening is among the first few objects asked for below a playlist's folder, and early in its sequence.
OPENING_OBJECTS = 4
OPENING_POSITION = 2
OPENINGS_OF_A_PLAYLIST = 15
FOLDERS_BELOW_PLAYLIST = 4


class Poll(msgspec.Struct, array_like=True):
    voters: int = 0
    # For a step, or for the digest of a path.
    votes: dict[int, int] = {}

    def count_voter(self) -> None:
        self.voters += 1
        if self.voters > RECENT_VOTERS:
            self.voters //= 2
            self.votes = {choice: votes // 2 for choice, votes in self.votes.items() if votes > 1}

    def carries(self, choice: int) -> bool:
        """Vote, and say whether that is enough."""
        votes = self.votes[choice] = self.votes.get(choice, 0) + 1
        return votes >= max(LEAST_VOTES, LEAST_SHARE * self.voters)


class Discovery(msgspec.Struct):
    """Each mapping has its oldest entry first."""

    seen: int = 0
    # By the digest of an id without one of its numbers: the latest number, and how far it was from the one before.
    sequences: dict[int, tuple[int, int]] = {}
    # By folder: its latest new playlist, and how many new objects have followed that.
    playlists: dict[str, tuple[str, int]] = {}
    polls: dict[str, Poll] = {}
    # The digests of new segments that have a rule.
    segments: dict[int, None] = {}
    # By the digest of a folder's own pattern.
    doubts: dict[int, int] = {}
    # Only a replay has these.
    successions: Successions | None = None

    def observe(self, name: str, rules: Rules) -> Rule | None:
        self.seen += 1
        if name.endswith(PLAYLISTS):
            proposal = self._vote_for_opening(name, rules)
            self._await_opening(name)
            return proposal
        proposal, position = self._vote_for_sequence(name, rules)
        if proposal or position > OPENING_POSITION or not self.playlists:
            return proposal
        return self._vote_for_opening(name, rules)

    def memory(self) -> int:
        numbers, others = (
            len(self.sequences) + len(self.segments) + len(self.doubts),
            len(self.playlists) + len(self.polls),
        )
        return SEQUENCE_BYTES * numbers + OTHER_BYTES * others + (self.successions.memory() if self.successions else 0)

    def _vote_for_sequence(self, name: str, rules: Rules) -> tuple[Rule | None, int]:
        """A number votes if it has risen twice by the same step. Also returns the position in a known sequence."""
        votes, position, own = [], 0, None
        for pattern, start, end in numbers_of(name):
            number, key = int(name[start:end]), xxh3_64_intdigest((name[:start] + name[end:]).encode(), start)
            last, last_step = self.sequences.pop(key, (number, 0))
            step = number - last
            self.sequences[key] = number, step
            if pattern in self.polls:
                self.polls[pattern].count_voter()
            if step == last_step > 0 and len(pattern) <= LONGEST_PATTERN:
                votes.append((pattern, step))
            if pattern in rules.sequences:
                rule = sequence_for(rules.sequences[pattern], number)
                position = number // rule.step
                if step == rule.step:
                    rule.used = self.seen
                    votes.clear()
                if rule.media and 0 <= name.rfind("/") < start and SLICE not in name and is_segment(name):
                    own = self._doubt(name, (pattern, start, end), step if step == last_step > 0 else 0, rules)
                break
        trim(self.sequences, RECENT_SEQUENCES)
        for pattern, step in votes:
            is_known = any(step % rule.step == 0 for rule in rules.sequences.get(pattern, ()))
            if not is_known and self._poll(pattern).carries(step):
                return Rule(SEQUENCE, pattern, step, media=is_media(name)), position
        return own, position

    def _doubt(self, name: str, place: tuple[str, int, int], steady_step: int, rules: Rules) -> Rule | None:
        """A folder that keeps breaking a rule gets its own, so that it is judged apart from the other titles."""
        pattern, start, end = place
        number, owned = int(name[start:end]), rules.own_sequences(pattern, name)
        rule = sequence_for(owned or rules.sequences[pattern], number)
        if owned:
            rule.used = self.seen
            return None
        self.segments[xxh3_64_intdigest(name.encode())] = None
        trim(self.segments, RECENT_SEQUENCES)
        has_other_step = steady_step not in (0, rule.step)
        before = xxh3_64_intdigest(follower_of(name, start, end, -rule.step).encode())
        fits = not has_other_step and (before in self.segments or number <= OPENING_POSITION * rule.step)
        key = xxh3_64_intdigest((pattern := own_pattern(pattern, name)).encode())
        if (doubt := min(self.doubts.pop(key, 0) + (-1 if fits else DOUBT), MOST_DOUBT)) > 0:
            self.doubts[key] = doubt
            trim(self.doubts, DOUBTED_FOLDERS)
        if doubt < (DOUBT_WITH_A_STEP if has_other_step else MOST_DOUBT) or len(pattern) > 2 * LONGEST_PATTERN:
            return None
        # A wrong guess at a time names no file at all, so that needs the higher chance of other numbers than media's.
        step = steady_step or rule.step
        return Rule(SEQUENCE, pattern, step, folder_of(name), media=step == 1)

    def _await_opening(self, playlist: str) -> None:
        folder, file, _, any_file = split_playlist(playlist)
        self.playlists.pop(folder, None)
        self.playlists[folder] = playlist, 0
        trim(self.playlists, RECENT_PLAYLISTS)
        for pattern in {file, any_file} & self.polls.keys():
            self.polls[pattern].count_voter()

    def _vote_for_opening(self, name: str, rules: Rules) -> Rule | None:
        """The object votes under the nearest playlist above it."""
        end = len(name)
        for _ in range(FOLDERS_BELOW_PLAYLIST):
            end = name.rfind("/", 0, max(end, 0))
            if name[: end + 1] in self.playlists:
                break
        else:
            return None
        playlist, followers = self.playlists[name[: end + 1]]
        folder, file, stem, any_file = split_playlist(playlist)
        self.playlists[folder] = playlist, followers + 1
        if followers + 1 == OPENING_OBJECTS:
            del self.playlists[folder]
        pattern, path = file, name.removeprefix(folder)
        if stem and path.startswith(stem):
            pattern, path = any_file, STEM + path.removeprefix(stem)
        known = rules.openings.get(pattern, [])
        for rule in known:
            if rule.path == path:
                rule.used = self.seen
                return None
        if max(len(pattern), len(path)) > LONGEST_PATTERN or len(known) == OPENINGS_OF_A_PLAYLIST:
            return None
        carried = self._poll(pattern).carries(xxh3_64_intdigest(path.encode()))
        return Rule(OPENING, pattern, path=path) if carried else None

    def _poll(self, pattern: str) -> Poll:
        poll = self.polls[pattern] = self.polls.pop(pattern, Poll(voters=1))
        trim(self.polls, POLLS)
        return poll
