"""Carries out a purge on an attached server, and asks the server whether the old copies are gone.

Asking for a copy that is gone costs a fetch, so only a few *witnesses* are asked for. A site's rules mostly go by
folder and extension, so one witness speaks for all of its *kind*. An answer may show that the server keeps that kind
under other paths, and the purge is then repeated with those.
"""

import logging
import math
import posixpath
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from forecache_client.edge.recent import Recent
from forecache_client.edge.attached.connection import Connection
from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.attached.rewrites import Rewrites, shared_segments
from forecache_client.edge.errors import ObjectError, PurgeError, ServerDownError
from forecache_client.edge.purges import Purge
from forecache_client.edge.reading.entries import MISSES, Entry
from forecache_client.edge.reading.ids import SLICE, IdRule, file_of
from forecache_client.edge.servers.purger import Purger

log = logging.getLogger(__name__)

# For one page of purges: requests that do not hit, witnesses, and passes over the cache.
MOST_FETCHES = 4
MOST_WITNESSES = 1000
MOST_PASSES = 6
# A larger object is not fetched to confirm that the removal of its file has worked.
LARGEST_CONFIRMED = 32 << 20
# For this long after an answer, objects of its kind are asked for only if the log shows that they were cached.
TRUST_SECONDS = 600.0


@dataclass(eq=False)
class _Witness:
    name: str
    selector: Selector
    until: float
    # Whether the log shows that it was cached.
    is_known: bool
    size: int = 0
    # Of a name that is made up to stand for a prefix.
    prefix: Selector | None = None

    @property
    def kind(self) -> str:
        folder, file = posixpath.split(self.selector.path)
        return f"{self.selector.host} {folder!r} {posixpath.splitext(file)[1]!r}"


class Verifier:
    """`abandon` takes an id that the server may still be fetching for the agent, and should not keep."""

    def __init__(self, purger: Purger, rewrites: Rewrites, connection: Connection, abandon: Callable[[str], None]):
        self._purger, self._rewrites, self._connection, self._abandon = purger, rewrites, connection, abandon
        self._trusted: Recent[None] = Recent(TRUST_SECONDS)
        # Those whose files have been found, since the last purge that succeeded.
        self._found: set[Selector] = set()
        self._fetches = 0

    def purge(self, requester: Requester, purge: Purge, known: dict[str, int], began: float) -> list[str]:
        """`known` has the sizes of its ids that the log shows to be cached. Returns ids that are still served."""
        purged = selectors_of(purge, requester.ids)
        witnesses = _witnesses(purge, known, requester.ids)
        self._fetches, is_loose, removed, stale = 0, False, None, []
        for _ in range(MOST_PASSES):
            # A witness under a prefix is listed too, to learn whether its own file is found.
            wanted = self._spell({one.selector: one.until for one in witnesses if one.is_known} | purged, is_loose)
            if removed is not None and wanted.keys() <= removed:
                if not stale:
                    break
                # The keys may not be what --cache-key says. If a file was found, they are.
                if not is_loose and not all(map(self._is_found, stale)):
                    is_loose, wanted = True, self._spell(purged, True)
            self._found |= self._purger.remove(wanted)
            removed = {*wanted, *(removed or ())}
            stale = self._ask_all(requester, witnesses, began, is_loose)
        else:
            self._purger.remove(self._spell(purged, is_loose))
        if not stale:
            self._found.clear()
        return [one.name for one in stale]

    def _spell(self, selectors: dict[Selector, float], is_loose: bool) -> dict[Selector, float]:
        spelled = self._rewrites.spell(selectors)
        return dict.fromkeys(map(Selector.loosened, spelled), math.inf) if is_loose else spelled

    def _is_found(self, witness: _Witness) -> bool:
        return not self._found.isdisjoint(self._rewrites.spellings(witness.prefix or witness.selector))

    def _ask_all(self, requester: Requester, witnesses: list[_Witness], began: float, is_loose: bool) -> list[_Witness]:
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

    def _is_worth_asking(self, witness: _Witness) -> bool:
        if self._fetches >= MOST_FETCHES:
            return False
        if self._is_found(witness) and (witness.prefix or witness.size > LARGEST_CONFIRMED):
            return False
        return witness.is_known or not self._trusted.has(witness.kind, time.monotonic())

    def _ask(self, requester: Requester, witness: _Witness, began: float, is_loose: bool) -> tuple[bool, bool]:
        """Whether its old copy was served, and whether the answer holds for its kind."""
        selector, asked_at = witness.selector, time.monotonic()
        try:
            reply, line = requester.inquire(self._connection, witness.name)
        except ObjectError:
            # Either no URL has this id, and nothing was sent; or the origin fails, so there was no copy to serve.
            line = None
        if line is None:
            if time.monotonic() - asked_at > 1:
                log.warning("the log does not show in time whether a purged copy is gone", extra={"id": witness.name})
                self._fetches += 1
                self._abandon(witness.name)
            return False, True
        kept = [replace(selector, path=line.uri or selector.path)]
        self._rewrites.learn(selector, kept[0])
        spellings = self._spell({selector: 0}, is_loose)
        is_stale = line.hit and not self._purger.is_newer(spellings, line, reply, min(began, witness.until))
        if not self._is_found(witness) and (is_stale or not line.hit):
            kept += self._purger.locate(selector, line, reply)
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


def selectors_of(purge: Purge, rule: IdRule) -> dict[Selector, float]:
    listed = [(Selector.of(name, False, rule), until) for name, until in purge.objects.items()]
    listed += [(Selector.of(name, True, rule), until) for name, until in purge.prefixes.items()]
    return dict(sorted(listed, key=lambda pair: pair[1]))


def _witnesses(purge: Purge, known: dict[str, int], rule: IdRule) -> list[_Witness]:
    """One copy of each file that is known to be cached, and then a name for each purge that has no such copy."""
    files = {file_of(name): name for name in _smallest_of_each_folder_first(known)[:MOST_WITNESSES][::-1]}
    found = [
        _Witness(name, Selector.of(name, False, rule), purge.until(file) or math.inf, True, known[name])
        for file, name in files.items()
    ]
    first_slice = f"{SLICE}0" if rule.slice else ""
    for name, until in purge.objects.items():
        if name not in files:
            found.append(_Witness(name + first_slice, Selector.of(name, False, rule), until, False))
    for prefix, until in purge.prefixes.items():
        if "/" in prefix and not any(file.startswith(prefix) for file in files):
            name = f"{prefix}forecache-{secrets.token_hex(4)}{first_slice}"
            found.append(_Witness(name, Selector.of(name, False, rule), until, False, 0, Selector.of(prefix, True, rule)))
    return [one for one in found if one.selector.path.startswith(b"/")]


def _smallest_of_each_folder_first(sizes: dict[str, int]) -> list[str]:
    ranks, counts = {}, dict.fromkeys(map(posixpath.dirname, sizes), 0)
    for name in sorted(sizes, key=sizes.__getitem__):
        ranks[name] = counts[posixpath.dirname(name)] = counts[posixpath.dirname(name)] + 1
    return sorted(ranks, key=ranks.__getitem__)
