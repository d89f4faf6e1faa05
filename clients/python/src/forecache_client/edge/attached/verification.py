"""Carries out a purge on an attached server, and asks the server whether the old copies are gone.

An answer may show that the server keeps its copies under other paths, and the purge is then repeated with those.
"""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.attached.rewrites import Rewrites, shared_segments
from forecache_client.edge.attached.witnesses import Witness, choose_witnesses
from forecache_client.edge.errors import ObjectError, PurgeError, ServerDownError
from forecache_client.edge.filling.connection import Reply
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.recent import Recent
from forecache_client.edge.servers.purger import Purger
from forecache_client.traffic.ids import IdRule
from forecache_client.traffic.statuses import MISSES

log = logging.getLogger(__name__)

# For one page of purges: requests that do not hit, and passes over the cache.
MOST_FETCHES = 4
MOST_PASSES = 6
# A larger object is not fetched to confirm that the removal of its file has worked.
LARGEST_CONFIRMED = 32 << 20
# For this long after an answer, objects of its kind are asked for only if the log shows that they were cached.
TRUST_SECONDS = 600.0


class Verifier:
    """`abandon` takes an id that the server may still be fetching for the agent, and should not keep."""

    def __init__(self, purger: Purger, rewrites: Rewrites, abandon: Callable[[str], None]):
        self._purger, self._rewrites, self._abandon = purger, rewrites, abandon
        self._trusted: Recent[None] = Recent(TRUST_SECONDS)
        # Those whose files have been found, since the last purge that succeeded.
        self._found: set[Selector] = set()
        self._fetches = 0

    def purge(self, requester: Requester, purge: Purge, known: dict[str, int], began: float) -> list[str]:
        """`known` has the sizes of its ids that the log shows to be cached. Returns ids that are still served."""
        purged, witnesses = selectors_of(purge, requester.ids), choose_witnesses(requester, purge, known)
        # A witness under a prefix is listed too, to learn whether its own file is found.
        listed = {one.selector: one.until for one in witnesses if one.is_known} | purged
        removed: set[Selector] = set()
        stale: list[Witness] = []
        self._fetches, repeats, is_loose = 0, 0, False
        for _ in range(MOST_PASSES):
            if self._spell(listed, is_loose).keys() <= removed:
                if not stale:
                    break
                # The first repeat is for a fetch that was under way. After that, the keys are not what they seem.
                repeats += 1
                is_loose |= repeats > 1 and not all(map(self._is_found, stale))
            wanted = self._spell(listed, is_loose)
            self._found |= self._purger.remove(wanted)
            removed.update(wanted)
            stale = self._ask_all(requester, witnesses, began, is_loose)
        else:
            self._purger.remove(self._spell(listed, is_loose))
        if not stale:
            self._found.clear()
        return [one.name for one in stale]

    def _spell(self, selectors: dict[Selector, float], is_loose: bool) -> dict[Selector, float]:
        spelled = self._rewrites.spell(selectors)
        return dict.fromkeys(map(Selector.loosened, spelled), math.inf) if is_loose else spelled

    def _is_found(self, witness: Witness) -> bool:
        return not self._found.isdisjoint(self._rewrites.spellings(witness.prefix or witness.selector))

    def _ask_all(self, requester: Requester, witnesses: list[Witness], began: float, is_loose: bool) -> list[Witness]:
        """Returns those whose old copy was served, and drops from the list those that need no more asking."""
        stale, answered, settled = [], set(), set()
        # First those that should have had a file, and had none.
        for witness in sorted(witnesses, key=lambda one: (self._is_found(one), not one.is_known, one.size)):
            if witness.kind in answered or not self._is_worth_asking(witness):
                continue
            try:
                is_stale, speaks_for_kind = self._ask(requester, witness, began, is_loose)
            except ServerDownError as error:
                raise PurgeError(f"the purge cannot be verified: {error}") from None
            if speaks_for_kind:
                answered.add(witness.kind)
            if is_stale:
                stale.append(witness)
            else:
                witnesses.remove(witness)
                if speaks_for_kind:
                    settled.add(witness.kind)
        witnesses[:] = [one for one in witnesses if one.kind not in settled]
        return stale

    def _is_worth_asking(self, witness: Witness) -> bool:
        if self._fetches >= MOST_FETCHES:
            return False
        if self._is_found(witness) and (witness.prefix or witness.size > LARGEST_CONFIRMED):
            return False
        return witness.is_known or not self._trusted.has(witness.kind, time.monotonic())

    def _ask(self, requester: Requester, witness: Witness, began: float, is_loose: bool) -> tuple[bool, bool]:
        """Whether its old copy was served, and whether the answer holds for its kind."""
        selector, asked_at = witness.selector, time.monotonic()
        try:
            reply, line = self._inquire(requester, witness)
        except ObjectError:
            # Either no URL has this id, and nothing was sent; or the origin fails, so there was no copy to serve.
            line = None
        if witness.is_known and not self._is_found(witness) and not (line and line.cache_status):
            # The answer says nothing of the cache, as where the server refuses a token that has expired.
            self._purger.check(has_copies=True)
        if line is None:
            if time.monotonic() - asked_at > 1:
                log.warning("the log does not show in time whether a purged copy is gone", extra={"id": witness.name})
                self._fetches += 1
                self._abandon(witness.name)
            return False, True
        kept = [replace(selector, path=line.uri or selector.path)]
        self._rewrites.learn(selector, kept[0])
        spellings = self._spell({selector: 0}, is_loose)
        is_old = line.hit and not self._purger.is_newer(spellings, line, reply, min(began, witness.until))
        if not self._is_found(witness) and (is_old or not line.hit):
            kept += self._purger.locate(selector, line, reply)
        is_stale = is_old and not witness.prefix
        for one in kept:
            self._rewrites.learn(selector, one)
        self._fetches += not line.hit
        if line.cache_status in MISSES:
            # The viewer that it was asked for may be unknown, and a shield may not have had its own purge yet.
            self._purger.remove_reply(selector, line, errors_only=False)
        keeps_name = all(shared_segments(selector.path, one.path) for one in kept)
        if keeps_name and line.is_cached and not is_stale and not is_loose:
            self._trusted.note(witness.kind, time.monotonic())
        return is_stale, keeps_name

    def _inquire(self, requester: Requester, witness: Witness) -> tuple[Reply, Entry | None]:
        """First with no token: where only the origin checks one, what it fetches is public until it is removed."""
        with requester.lock:
            viewer, anonymous = requester.viewers.of(witness.name), requester.viewers.anonymous(witness.name)
        reply, line = requester.inquire(witness.name, anonymous)
        if line is None or line.is_cached or viewer in (None, anonymous):
            return reply, line
        if line.cache_status in MISSES:
            # If its file should have been found and was not, the key may hold the token.
            if not (self._purger.finds_copies and witness.is_known) or self._is_found(witness):
                return reply, line
            self._purger.remove_reply(witness.selector, line, errors_only=True)
        return requester.inquire(witness.name, viewer)


def selectors_of(purge: Purge, rule: IdRule) -> dict[Selector, float]:
    listed = [(Selector.of(name, False, rule), until) for name, until in purge.objects.items()]
    listed += [(Selector.of(name, True, rule), until) for name, until in purge.prefixes.items()]
    return dict(sorted(listed, key=lambda pair: pair[1]))
