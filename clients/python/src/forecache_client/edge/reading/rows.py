"""The objects that a line of the access log asks for, and the rows of POST /requests that they make."""

import math
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any

from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.reading.entries import Entry, Parsed
from forecache_client.edge.recent import Recent
from forecache_client.traffic import limits
from forecache_client.traffic.ids import IdRule, is_id, slice_id
from forecache_client.traffic.logs.requests import Past, RequestReader
from forecache_client.traffic.logs.slices import span_of

Row = dict[str, Any]


def has_whole_id(entry: Entry, rule: IdRule) -> bool:
    return not entry.is_cut or (b"?" in entry.url and not rule.query)


def objects_of(entry: Entry, rule: IdRule) -> list[tuple[str, int | None]]:
    """Each id with its size, if that is known. The line's cache status is that of the first alone."""
    named = entry.named
    if named is None or named[0] is not rule:
        named = entry.named = rule, _objects_of(entry, rule)
    return named[1]


def _objects_of(entry: Entry, rule: IdRule) -> list[tuple[str, int | None]]:
    line = entry.line
    name, span = rule.file_id(entry.host, entry.url), span_of(line) if rule.slice else None
    if span and span.is_sliced(rule.slice):
        return [(slice_id(name, n), rule.slice_size(n, span.total)) for n in span.slices(line.sent, rule.slice)]
    return [(name + line.variant if line.variant and is_id(name + line.variant) else name, entry.size)]


def most_rows(line: Parsed, rule: IdRule) -> int:
    """A line that makes none counts as one, since it waits in memory too."""
    if not rule.slice:
        return len(line) or 1
    return sum(len(objects_of(one, rule)) if isinstance(one, Entry) and one.is_demand else 1 for one in line) or 1


class Rows:
    """Counts requests by the service's own rules. It remembers viewings and sizes from one call to the next."""

    def __init__(self, cache: str):
        self.cache, self._past, self._lines_read = cache, Past(), 0
        # Only of objects whose replies state no length: the bytes that one sent must not make them smaller.
        self._sizes: Recent[float] = Recent()
        # What fills have found.
        self.learned_sizes: Mapping[str, int] = {}

    def of(self, lines: Iterable[Parsed], config: CacheConfig) -> tuple[list[Row], list[str]]:
        """Also returns what was wrong with each line that is dropped."""
        if config.is_parent:
            return [], []
        entries, faults = _whole_entries(lines, config.ids)
        learned, self.learned_sizes, first = self.learned_sizes, {}, self._lines_read
        for name, filled in learned.items():
            self._sizes.note(name, 0, filled)
        self._lines_read += len(entries)
        reader = RequestReader(
            config.ids,
            lambda _, fault: faults.append(f"a line of the log cannot be used: {fault}"),
            location=0,
            known_size=lambda name: self._sizes.get(name, 0) or 0.0,
            past=self._past,
            counts_merged=False,
        )
        rows = []
        for item, _, _, hit, hint, number, ttl, revalidated in reader.rows(
            enumerate(entries, first), attrgetter("line")
        ):
            entry, name = entries[number - first], reader.ids[item]
            row: Row = {"object": name, "location": config.location, "cache": entry.peer or self.cache}
            if entry.time:
                row["time"] = entry.time
            if hit:
                row["hit"] = hit > 0
            elif entry.later_hits:
                row["hit"], entry.later_hits = entry.later_hits[0], entry.later_hits[1:]
            if not math.isnan(ttl):
                row["ttl"] = min(ttl, limits.LARGEST)
            if revalidated:
                row["revalidated"] = revalidated > 0
            if entry.followers:
                hint, entry.followers = entry.followers[0], entry.followers[1:]
            if hint:
                row["next"] = hint
            if size := reader.size[item]:
                row["size"] = int(size)
                if not entry.line.content_length or entry.status != 200 or self._sizes.has(name, 0):
                    self._sizes.note(name, 0, size)
            rows.append(row)
        return rows, faults


def _whole_entries(lines: Iterable[Parsed], rule: IdRule) -> tuple[list[Entry], list[str]]:
    entries, faults = [], []
    for parsed in lines:
        for entry in parsed:
            if isinstance(entry, str):
                faults.append(entry)
            elif entry.is_demand and not has_whole_id(entry, rule):
                faults.append(f"Varnish has cut a URL at {len(entry.url)} bytes: raise its vsl_reclen")
            elif not (entry.agent and entry.cache_status == "HIT"):
                # Half of all lines may be touches, which teach nothing.
                entries.append(entry)
    return entries, faults
