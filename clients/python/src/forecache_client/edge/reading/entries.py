"""A line of the access log: what the shared parser makes of it, and the fields that only the agent uses."""

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec

from forecache_client.edge.errors import SetupError
from forecache_client.edge.reading.errands import Errand
from forecache_client.traffic import limits
from forecache_client.traffic.errors import InputError
from forecache_client.traffic.ids import IdRule, host_and_path
from forecache_client.traffic.logs import entry as logged
from forecache_client.traffic.logs.columns import parse_columns
from forecache_client.traffic.logs.formats.batches import may_be_batch, split_batch
from forecache_client.traffic.logs.formats.registry import chosen_format
from forecache_client.traffic.logs.lines import PADDING, too_long
from forecache_client.traffic.logs.parser import Parser
from forecache_client.traffic.logs.requests import SUCCESSES
from forecache_client.traffic.logs.slices import read_content_range
from forecache_client.traffic.logs.variants import Variants
from forecache_client.traffic.nginx.zones import Zone
from forecache_client.traffic.statuses import HITS, MISSES
from forecache_client.traffic.text import bytes_of, text_of

# Only the formats for an attached server have this field.
AGENT_FIELD = "http_forecache_agent"
CMCD_FIELD = "http_cmcd_request"
# In the order of `_Repeated`.
_REPEATED_FIELDS = (
    *("http_host", "scheme", "http_origin", "http_accept_encoding", "proxy_host", "sent_http_content_type"),
    *("server_port", "proxy_protocol_port"),
)
_ZONE_FIELDS = ("key", "peer", "sent_http_cache_control", "sent_http_expires", "stored_bytes", "microseconds")
POOL_MARKS_KEPT = 4
# By role, what a format needs for steering.
NEEDED = {
    "time": "$msec or %t",
    "status": "$status or %s",
    "hit": "$upstream_cache_status or %{Varnish:handling}x",
    "own": "$http_forecache_agent or %{Forecache-Agent}i",
}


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


class _Repeated(NamedTuple):
    """The fields that have few values in a log, so that each set of them is read once."""

    host: str | None
    scheme: str | None
    origin: str | None
    accept_encoding: str | None
    proxy_host: str | None
    content_type: str | None
    port: int | None
    proxy_port: int | None

    @staticmethod
    @lru_cache(maxsize=256)
    def of(*values: Any) -> "_Repeated":
        host, scheme, origin, encoding, proxy_host, content_type, port, proxy_port = map(_text, values)
        return _Repeated(host, scheme, origin, encoding, proxy_host, content_type, _number(port), _number(proxy_port))


class LogFormat:
    """Without `--format` and `--columns`, each line's format is found by its content, as the service does."""

    def __init__(
        self,
        text: str | None = None,
        columns: str | None = None,
        mark: str = "",
        cut_length: int | None = None,
        zone: Zone | None = None,
    ):
        """`mark` starts the header Forecache-Agent of the agent's own requests, since any client can send one.

        A URL of just `cut_length` has been cut short by the server. With a `zone`, the lines of others are left out.
        """
        try:
            self._form = chosen_format(text, parse_columns(columns) if columns else None)
        except InputError as error:
            raise SetupError(f"--{error}") from None
        self._parser, self.mark, self.cut_length = Parser(self._form), mark, cut_length
        self.variants, self._zone = Variants(), zone
        # The one in force is first. Lines with an earlier one may still be unread.
        self.pool_marks: tuple[str, ...] = ()

    def note_pool_mark(self, mark: str | None) -> None:
        if mark and (mark,) != self.pool_marks[:1]:
            self.pool_marks = (mark, *self.pool_marks)[:POOL_MARKS_KEPT]

    def check_fit_to_steer(self) -> None:
        given = self._form.layout if self._form else None
        for role, example in NEEDED.items():
            if given and role not in given.layout.roles:
                raise SetupError(f"--format: the agent needs {example} in it, unless it runs with --shadow")

    def parse(self, lines: Iterable[bytes]) -> list["Parsed"]:
        return [self._parse_line(text_of(line).strip(PADDING)) for line in lines]

    def _parse_line(self, text: str) -> "Parsed":
        if may_be_batch(text):
            return tuple(entry for part in split_batch(text) for entry in self._parse_record(part))
        return self._parse_record(text) if text else ()

    def _parse_record(self, text: str) -> "Parsed":
        try:
            if len(text) > limits.LOG_LINE_BYTES:
                raise too_long()
            line = self._parser.parse(text)
            if line is logged.HEADER or (self._zone and not self._zone.takes(line, uncached_too=True)):
                return ()
            return (Entry.of(line, self),)
        except UnicodeError:
            return ("a line of the log is not valid Unicode",)
        except ValueError as error:
            return (f"a line of the log cannot be read: {error}",)


class Entry(msgspec.Struct, gc=False):
    # As the service would read it.
    line: logged.Entry
    time: float
    # When the request arrived, as far as the line says.
    started: float
    host: str
    url: bytes
    status: int
    is_demand: bool
    # Whether the server has a copy after this request, if it stores the object at all.
    is_cached: bool
    cache_status: str
    hit: bool
    # The whole object's, and None unless the line gives it.
    size: int | None
    stored_bytes: int
    # What the origin sent, if the line says; and whether the server fetched behind a hit.
    origin_bytes: int | None
    is_refreshed: bool
    # Whether the request went upstream. None if the format does not say.
    reached_origin: bool | None
    # Whether the log has only the start of the URL.
    is_cut: bool
    # The header that marks the agent's own requests to an attached server. None if the format lacks it.
    agent: str | None
    # Whether that header has another mark, as when a cache below passes on its own agent's request.
    is_relayed: bool
    # Of a request that an agent of the pool, perhaps this one, has sent through the balancer.
    errand: Errand | None
    request: ViewerRequest
    # Whether the request came with the PROXY protocol.
    is_proxied: bool
    # nginx's $uri, which is decoded and rewritten, and its $proxy_host.
    uri: bytes | None
    proxy_host: str | None
    content_type: str
    # These are of the two-zone setup. `peer` is the other cache that answered, if one did.
    key: str = ""
    in_lru: bool = False
    peer: str = ""
    varies: bool = False
    is_personal: bool = False
    cache_control: str = ""
    expires: str = ""
    # Varnish dates a line by its request's start, and gives the time that it took.
    ended: float = 0.0
    # What its manifest lists next, for each of its objects. Read-ahead gives them, and the service is told.
    followers: Sequence[str] = ()
    # The log has only the first slice's cache status. The steering says whether the server had each of the others.
    later_hits: Sequence[bool] = ()
    # What `objects_of` has found, and by which rule.
    named: tuple[IdRule, list[tuple[str, int | None]]] | None = None

    @property
    def is_fetch(self) -> bool:
        return self.is_cached and (not self.hit or self.is_refreshed)

    @property
    def is_edges_own(self) -> bool:
        """Whether the server made the reply itself, with neither its cache nor the origin."""
        return self.reached_origin is False and not self.cache_status

    @property
    def is_shared(self) -> bool:
        """Whether this edge served it with the copy that a fill would make, as far as the line says."""
        return not (self.peer or self.varies or self.key.startswith("?"))

    @classmethod
    def of(cls, line: logged.Entry, log_format: LogFormat) -> "Entry":
        """Tells `line` what only the agent knows: which requests are its own, and which no plan can change."""
        fields, cache_status, status, target = line.fields or {}, line.cache_status, line.status, line.target
        host, scheme, origin, encoding, proxy_host, content_type, port, proxy_port = _read_repeated(fields)
        agent, seconds, uri = _text(fields.get(AGENT_FIELD)), fields.get("request_time"), fields.get("uri")
        # Under HTTP/3, a request has no Host header.
        host = host or line.host
        if target[:1] != "/":
            host, target = host_and_path(target, host)
        url, hit, is_served = bytes_of(target), cache_status in HITS, status in SUCCESSES and target[:1] == "/"
        is_cached, is_cut = is_served and (hit or cache_status in MISSES), len(url) == log_format.cut_length
        upstream = fields.get("upstream_response_length", fields.get("fetch"))
        errand = Errand.read(agent) if agent and agent.startswith(log_format.pool_marks) else None
        is_relayed = bool(agent and not (errand or agent.startswith(log_format.mark)))
        stored_bytes = int(line.sent)
        if agent is not None:
            agent = "" if is_relayed else agent
            line.skip = logged.OWN_FILL if agent else "" if is_cached or not is_served else "not through the cache"
        elif "zone" in fields:
            # With two zones the agent has a port of its own, so whoever has its name here is a client.
            line.skip, line.is_chosen = "", True
            if "?" in target and str(fields.get("key"))[:1] != "/":
                # This reply has a copy of its own, which says nothing of the size of its path's object.
                line.sent, line.content_length, line.content_range = 0, 0, ""
        if line.varies_by and is_served:
            log_format.variants.name(line)
        # Entries wait in memory, and a record is several times as large as the rest.
        line.fields = {CMCD_FIELD: data} if (data := fields.get(CMCD_FIELD)) else None
        # A part of a token is of no use.
        asked_url = url.partition(b"?")[0] if is_cut else url
        entry = cls(
            line=line,
            time=line.time,
            started=line.time - _seconds(str(seconds)) if seconds else line.time,
            host=host,
            url=url,
            status=status,
            is_demand=is_served and line.method == "GET" and not line.skip,
            is_cached=is_cached,
            cache_status=cache_status,
            hit=hit,
            size=_size(line, "sent_http_content_length" in fields),
            stored_bytes=stored_bytes,
            origin_bytes=int(upstream) if type(upstream) is str and upstream.isdecimal() else None,
            is_refreshed=upstream == "bgfetch" or cache_status == "STALE",
            reached_origin=None if upstream is None else upstream not in ("", "-"),
            is_cut=is_cut,
            agent=agent,
            is_relayed=is_relayed,
            errand=errand,
            request=ViewerRequest(host, asked_url, scheme, origin, encoding, port),
            is_proxied=bool(proxy_port),
            # Spaces at its ends are a part of it.
            uri=bytes_of(str(uri)) if uri not in (None, "", "-") else None,
            proxy_host=proxy_host,
            content_type=content_type or "",
        )
        if agent is None:
            entry._read_zone_fields(fields)
        return entry

    def _read_zone_fields(self, fields: dict[str, Any]) -> None:
        key, peer, control, expires, stored_bytes, microseconds = _texts(fields, _ZONE_FIELDS)
        self.key = os.fsdecode(bytes_of(str(fields["key"]))) if key else ""
        self.in_lru, self.varies = fields.get("zone") == "forecache_lru", fields.get("varies") == 1
        self.is_personal = fields.get("personal") not in (None, 0, "", "-")
        self.peer, self.cache_control, self.expires = peer or "", control or "", expires or ""
        self.stored_bytes = _number(stored_bytes) or self.stored_bytes
        self.ended = self.time + (_number(microseconds) or 0) / 1e6


# What one line of the file holds: mostly one entry, or else what is wrong with it.
Parsed = tuple[Entry | str, ...]


def _size(line: logged.Entry, logs_length: bool) -> int | None:
    if line.status == 200:
        return int(line.content_length if logs_length else line.content_length or line.sent) or None
    stated = read_content_range(line.content_range) if line.status == 206 else None
    return stated.total if stated else None


def _read_repeated(fields: dict[str, Any]) -> _Repeated:
    try:
        return _Repeated.of(*map(fields.get, _REPEATED_FIELDS))
    except TypeError:
        # A list cannot be hashed.
        return _Repeated.of(*_texts(fields, _REPEATED_FIELDS))


def _texts(fields: dict[str, Any], names: Iterable[str]) -> Iterator[str | None]:
    return map(_text, map(fields.get, names))


def _text(value: Any) -> str | None:
    """None if the format lacks it. varnishncsa writes a dash for what is absent."""
    return None if value is None else "" if value == "-" else str(value).strip()


def _number(text: str | None) -> int | None:
    """None for 0 too, which is never a size or a port."""
    return (int(text) or None) if text and text.isdecimal() and len(text) < 20 else None


@lru_cache(maxsize=256)
def _seconds(text: str) -> float:
    return float(text) if text.strip().replace(".", "", 1).isdecimal() and len(text) < 20 else 0.0
