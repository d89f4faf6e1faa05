"""The rows of POST /requests that lines of the access log make."""

from typing import Any

from forecache_client.core.rows import ID_BYTES
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.terms import Terms


def rows_of(lines: list[bytes], terms: Terms, cache: str) -> tuple[list[dict[str, Any]], list[str]]:
    """Also returns what was wrong with each line that is dropped."""
    rows, faults = [], []
    for line in lines:
        try:
            entry = Entry.parse(line)
        except ValueError as error:
            faults.append(f"a line is not in the agent's log format: {error}")
            continue
        if not entry.is_demand:
            continue
        if len(entry.object.encode()) > ID_BYTES:
            faults.append(f"a path is past {ID_BYTES} bytes")
            continue
        row = {"object": entry.object, "time": entry.time, "location": terms.location, "hit": entry.hit}
        row["cache"] = entry.peer or cache
        if entry.size:
            row["size"] = entry.size
        rows.append(row)
    return rows, faults
