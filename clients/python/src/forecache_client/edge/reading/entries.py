"""A line of the access log, in any of the formats that deploy/ gives the two servers, or in the operator's own."""

import json
import math
import os
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from forecache_client.edge.reading.layout import Layout

SUCCESSES = (200, 206, 304)
# The body came from the cache.
HITS = ("HIT", "STALE", "UPDATING", "REVALIDATED")
# The cache was asked, and the body came from the origin. The last two are Varnish's, for what it has found unstorable.
MISSES = ("MISS", "EXPIRED", "HITMISS", "HITPASS")
# Only the formats for an attached server have this field.
AGENT_FIELD = "http_forecache_agent"

_RANGE = re.compile(r"bytes (\d{1,15})-(\d{1,15})/(?:(\d{1,15})|\*)")


class ViewerRequest(NamedTuple):
    """What the agent repeats of a request. The URL may hold a token, so this is never stored, reported or logged.

    A field is None if the log's format lacks it, and empty if the request did.
    """

    host: str
    url: bytes
    scheme: str | None = None
    origin: str | None = None
    accept_encoding: str | None = None
    port: int | None = None


@dataclass(frozen=True)
class LogFormat:
    # None for the formats of deploy/.
    layout: Layout | None = None
    # What the header Forecache-Agent starts with in the agent's own requests. Any client can send that header.
    mark: str = ""
    # A URL of just this length has been cut short by the server.
    cut_length: int | None = None


@dataclass(slots=True)
class Entry:
    time: float
    # When the request arrived, as far as the line says.
    started: float
    host: str
    url: bytes
    status: int | None
    is_demand: bool
    # Whether the server has a copy after this request, if it stores the object at all.
    is_cached: bool
    cache_status: str
    # The whole object's, and None unless the line gives it.
    size: int | None
    # The first and the last byte that were sent, if the line says.
    span: tuple[int, int] | None
    is_partial: bool
    # What the origin sent, if the line says; and whether the server fetched behind a hit.
    origin_bytes: int | None
    is_refreshed: bool
    # Whether the request went upstream. None if the format does not say.
    reached_origin: bool | None
    # Whether the log has only the start of the URL.
    is_cut: bool
    # The header that marks the agent's own requests to an attached server.
    agent: str
    # The header CMCD-Request, if the format has it.
    cmcd: str
    # These are None if the format lacks them.
    scheme: str | None
    origin: str | None
    accept_encoding: str | None
    # The server's port, and whether the request came with the PROXY protocol.
    port: int | None
    is_proxied: bool
    # nginx's $uri, which is decoded and rewritten, and its $proxy_host.
    uri: bytes | None
    proxy_host: str | None
    # The rest is of the two-zone setup. `peer` is the other cache that answered, if one did.
    key: str
    in_lru: bool
    stored_bytes: int
    peer: str
    varies: bool
    is_personal: bool
    cache_control: str
    expires: str
    # Varnish dates a line by its request's start, and gives the time that it took.
    ended: float

    @property
    def hit(self) -> bool:
        return self.cache_status in HITS

    @property
    def request(self) -> ViewerRequest:
        # A part of a token is of no use.
        url = self.url.partition(b"?")[0] if self.is_cut else self.url
        return ViewerRequest(self.host, url, self.scheme, self.origin, self.accept_encoding, self.port)

    @property
    def is_edges_own(self) -> bool:
        """Whether the server made the reply itself, with neither its cache nor the origin."""
        return self.reached_origin is False and self.cache_status in ("", "-", "SYNTH")

    @property
    def is_shared(self) -> bool:
        """Whether this edge served it with the copy that a fill would make, as far as the line says."""
        return not (self.peer or self.varies or self.key.startswith("?"))

    @classmethod
    def parse(cls, line: bytes, log_format: LogFormat | None = None) -> "Entry":
        """Raises `ValueError`."""
        try:
            # A request can hold any bytes, and Latin-1 keeps them as they are.
            text, log_format = line.decode("latin-1"), log_format or LogFormat()
            return cls._of(log_format.layout.fields(text) if log_format.layout else json.loads(text), log_format)
        except KeyError as error:
            raise ValueError(f"no field {error}") from None
        except (AttributeError, TypeError, OverflowError, RecursionError) as error:
            raise ValueError(str(error)) from None

    @classmethod
    def _of(cls, fields: dict[str, Any], log_format: LogFormat) -> "Entry":
        time, status = float(fields["msec"]), _number(fields["status"])
        if not (math.isfinite(time) and time >= 0):
            raise ValueError("msec is not a time")
        url, method = fields["request_uri"].encode("latin-1"), fields["request_method"]
        cache_status, sent = fields["upstream_cache_status"].upper(), _number(fields.get("body_bytes_sent"))
        size, span = _extent(fields, status, sent)
        served = status in SUCCESSES and url.startswith(b"/")
        is_cached = served and (cache_status in HITS or cache_status in MISSES)
        key, agent = fields.get("key", ""), _text(fields.get(AGENT_FIELD, ""))
        agent = agent if agent.startswith(log_format.mark) else ""
        upstream = fields.get("upstream_response_length", fields.get("fetch"))
        if AGENT_FIELD in fields:
            # A site also serves what never reaches its cache, and no plan can change that.
            served = is_cached and not agent
        elif b"?" in url and not key.startswith("/"):
            # This reply has a copy of its own, which says nothing of the size of its path's object.
            size = None
        return cls(
            time=time,
            started=time - float(fields.get("request_time") or 0),
            # Under HTTP/3, a request has no Host header.
            host=_text(fields.get("http_host", "")) or fields.get("host", ""),
            url=url,
            status=status,
            is_demand=served and method == "GET",
            is_cached=is_cached,
            cache_status=cache_status,
            size=size,
            span=span,
            is_partial=status == 206,
            origin_bytes=0 if upstream == "0" else _number(upstream),
            is_refreshed=upstream == "bgfetch" or cache_status == "STALE",
            reached_origin=None if upstream is None else upstream not in ("", "-"),
            is_cut=len(url) == log_format.cut_length,
            agent=agent,
            cmcd=_text(fields.get("http_cmcd_request", "")),
            scheme=_optional(fields, "scheme"),
            origin=_optional(fields, "http_origin"),
            accept_encoding=_optional(fields, "http_accept_encoding"),
            port=_number(fields.get("server_port")),
            is_proxied=bool(_number(fields.get("proxy_protocol_port"))),
            uri=fields["uri"].encode("latin-1") if "uri" in fields else None,
            proxy_host=_optional(fields, "proxy_host"),
            key=key and os.fsdecode(key.encode("latin-1")),
            in_lru=fields.get("zone") == "forecache_lru",
            stored_bytes=_number(fields.get("stored_bytes")) or sent or 0,
            peer=str(fields.get("peer", "")),
            varies=fields.get("varies") == 1,
            is_personal=fields.get("personal") not in (None, 0, "", "-"),
            cache_control=_text(fields.get("sent_http_cache_control", "")),
            expires=_text(fields.get("sent_http_expires", "")),
            ended=time + (_number(fields.get("microseconds")) or 0) / 1e6,
        )


def read_content_range(header: str) -> tuple[int, int, int | None] | None:
    """The first byte, the last, and the file's size."""
    found = _RANGE.fullmatch(header)
    return (int(found[1]), int(found[2]), _number(found[3])) if found else None


def _extent(fields: dict[str, Any], status: int | None, sent: int | None) -> tuple[int | None, tuple[int, int] | None]:
    if status == 200:
        size = _number(fields.get("sent_http_content_length"))
        return size, (0, min(sent or 1, size or sent or 1) - 1)
    if status == 206 and (content_range := read_content_range(fields.get("sent_http_content_range", ""))):
        first, last, size = content_range
        return size, (first, max(first, min(last, first + (sent or 1) - 1)))
    return None, None


def _text(value: str) -> str:
    """varnishncsa writes a dash for what is absent."""
    return "" if value == "-" else value.strip()


def _optional(fields: dict[str, Any], name: str) -> str | None:
    return _text(fields[name]) if name in fields else None


def _number(value: object) -> int | None:
    """None for 0 too, which is never a size."""
    if not value:
        return None
    text = str(value)
    return (int(text) or None) if text.isdecimal() else None
