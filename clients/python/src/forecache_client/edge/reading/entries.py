"""A line of the access log, in the format that deploy/ gives both servers."""

import json
import math
import os
from dataclasses import dataclass
from typing import Any

from forecache_client.edge.reading.ids import path_of_url

SUCCESSES = (200, 206, 304)
# The body came from the cache.
HITS = ("HIT", "STALE", "UPDATING", "REVALIDATED")


@dataclass(frozen=True, slots=True)
class Entry:
    time: float
    object: str
    is_demand: bool
    hit: bool
    # The whole object's, and None unless the line gives it.
    size: int | None
    key: str
    in_lru: bool
    stored_bytes: int
    # The other cache that answered, if one did.
    peer: str

    @classmethod
    def parse(cls, line: bytes) -> "Entry":
        """Raises `ValueError`."""
        try:
            # A request can hold any bytes, and Latin-1 keeps them as they are.
            return cls._of(json.loads(line.decode("latin-1")))
        except KeyError as error:
            raise ValueError(f"no field {error}") from None
        except (AttributeError, TypeError, OverflowError, RecursionError) as error:
            raise ValueError(str(error)) from None

    @classmethod
    def _of(cls, fields: dict[str, Any]) -> "Entry":
        time, status = float(fields["msec"]), _number(fields["status"])
        if not (math.isfinite(time) and time >= 0):
            raise ValueError("msec is not a time")
        url = fields["request_uri"].encode("latin-1")
        key = os.fsdecode(fields.get("key", "").encode("latin-1"))
        size = None
        if status == 200:
            size = _number(fields.get("sent_http_content_length"))
        elif status == 206:
            size = _number(str(fields.get("sent_http_content_range")).rpartition("/")[2])
        return cls(
            time=time,
            object=path_of_url(url),
            is_demand=fields["request_method"] == "GET" and status in SUCCESSES and url.startswith(b"/"),
            hit=fields["upstream_cache_status"] in HITS,
            # A reply to a query says nothing of the size of its path's object.
            size=size if key.startswith("/") or b"?" not in url else None,
            key=key,
            in_lru=fields.get("zone") == "forecache_lru",
            stored_bytes=_number(fields.get("stored_bytes")) or _number(fields.get("body_bytes_sent")) or 0,
            peer=str(fields.get("peer", "")),
        )


def _number(value: object) -> int | None:
    """None for 0 too, which is never a size."""
    text = str(value)
    return (int(text) or None) if text.isdecimal() else None
