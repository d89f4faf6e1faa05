"""The objects that a line of the access log asks for, and the rows of POST /requests that they make."""

from collections.abc import Iterable
from typing import Any

from forecache_client.core.rows import ID_BYTES
from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.reading.entries import Entry, LogFormat
from forecache_client.edge.reading.hints import hint_of
from forecache_client.edge.reading.ids import SLICE, IdRule

MOST_SLICES = 65_536


def has_whole_id(entry: Entry, rule: IdRule) -> bool:
    return not entry.is_cut or (b"?" in entry.url and not rule.query)


def objects_of(entry: Entry, rule: IdRule) -> list[tuple[str, int | None]]:
    """Each id with its size, if that is known. The line's cache status is that of the first alone."""
    name = rule.file_id(entry.host, rule.kept_url(entry.url))
    if not rule.slice or entry.span is None:
        return [(name, entry.size)]
    first, last = entry.span
    # A whole reply with no length was as long as what it sent.
    total = entry.size or (None if entry.is_partial else last + 1)
    if total is not None and total <= rule.slice:
        return [(name, entry.size)]
    numbers = range(first // rule.slice, last // rule.slice + 1)[:MOST_SLICES]
    return [(f"{name}{SLICE}{number}", rule.slice_size(number, total)) for number in numbers]


def parse_all(lines: Iterable[bytes], log_format: LogFormat) -> list[Entry | str]:
    """For a line that cannot be read, what is wrong with it."""
    parsed: list[Entry | str] = []
    for line in lines:
        try:
            parsed.append(Entry.parse(line, log_format))
        except ValueError as error:
            parsed.append(f"a line is not in the agent's log format: {error}")
    return parsed


def rows_of(parsed: Iterable[Entry | str], config: CacheConfig, cache: str) -> tuple[list[dict[str, Any]], list[str]]:
    """Also returns what was wrong with each line that is dropped."""
    rows, faults = [], []
    for entry in parsed:
        if isinstance(entry, str):
            faults.append(entry)
            continue
        if not entry.is_demand:
            continue
        if config.ids.host and not entry.host:
            faults.append("a request has no Host, and the deployment's log_ids asks for it")
            continue
        if not has_whole_id(entry, config.ids):
            faults.append(f"Varnish has cut a URL at {len(entry.url)} bytes: raise its vsl_reclen")
            continue
        objects = objects_of(entry, config.ids)
        if len(objects[-1][0].encode()) > ID_BYTES:
            faults.append(f"a path is past {ID_BYTES} bytes")
            continue
        seen = {"hit": entry.hit}
        for name, size in objects:
            row = {
                "object": name,
                "time": entry.time,
                "location": config.location,
                "cache": entry.peer or cache,
                **seen,
            }
            if size:
                row["size"] = size
            rows.append(row)
            seen = {}
        if config.knows_read_ahead and (hint := hint_of(entry, config.ids, objects[-1][0])):
            rows[-1]["next"] = hint
    return rows, faults
