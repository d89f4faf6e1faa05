"""Reads a record of named fields, given the names that its format has for them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from forecache.ingest.logs import urls
from forecache.ingest.logs.entry import EDGE_AGENT, OWN_FILL, Entry
from forecache.ingest.logs.values import read_bytes, read_hit, read_status, read_time

Record = dict[str, Any]

# Every role that a field can have, with names that any format may use for it. They are mostly nginx's variables,
# which shippers pass on. `host` is not here: to some formats it is the client. `Layout.read` relies on the order.
USUAL_NAMES = {
    # A URL as it was sent; a whole request line; a path that is already decoded.
    "target": "request_uri",
    "request": "request",
    "decoded": "uri",
    "query": "args query_string",
    "method": "request_method method",
    "status": "status",
    "time": "msec time_iso8601 time_local timestamp @timestamp time date",
    "sent": "body_bytes_sent size bytes bytes_sent",
    "content_length": "sent_http_content_length",
    "content_range": "sent_http_content_range",
    "hit": "upstream_cache_status cache_status cache",
    "client": "remote_addr client_ip client remote",
    "agent": "http_user_agent user_agent agent",
    "host": "http_host vhost server_name",
    "site": "location",
    "range": "http_range range",
    # The header by which an attached agent marks its own requests.
    "own": "http_forecache_agent",
}
_EMPTY = (None, "", "-")
# The field that stands in for every role that a layout lacks.
_ABSENT = ""


@dataclass(frozen=True, eq=False)
class RecordFormat:
    name: str
    # A record that has one of these fields is of this format. Like the lists below, they are separated by spaces.
    marks: str
    # By role, its own names, best first. They come before the usual ones.
    names: dict[str, str] = field(default_factory=dict)
    # The status of a record that has no field for it. With 0, it must have one.
    default_status: int = 0
    # Mends what is peculiar to the format.
    amend: Callable[[Entry, Record], None] | None = None


class Layout:
    """Where the records that have certain fields keep each role. A log has few layouts, and many records."""

    def __init__(self, form: RecordFormat, keys: Collection[str]):
        self._form = form
        names = {
            role: [name for name in f"{form.names.get(role, '')} {usual}".split() if name in keys]
            for role, usual in USUAL_NAMES.items()
        }
        self._roles = {role for role, present in names.items() if present}
        self._pick = itemgetter(*(present[0] if present else _ABSENT for present in names.values()))
        self._fallbacks = [(present[0], other) for present in names.values() for other in present[1:]]
        self._has_date = "date" in keys
        self.has_status = "status" in self._roles or bool(form.default_status)
        self.has_request = not self._roles.isdisjoint(("target", "request", "decoded", "method"))

    def read(self, record: Record) -> Entry:
        """The record is changed."""
        record[_ABSENT] = None
        for best, other in self._fallbacks:
            if record[best] in _EMPTY:
                record[best] = record[other]
        values = [None if value in _EMPTY else value for value in self._pick(record)]
        target, request, decoded, query, method, status, time, sent, length, span, hit = values[:11]
        client, agent, host, site, asked, own = values[11:]
        if self._has_date and type(time) is str and time[2:3] == ":":
            time = f"{record['date']}T{time}"
        entry = Entry(
            self._form.name,
            *self._request(target, request, decoded, query, method),
            read_status(status or 0) if "status" in self._roles else self._form.default_status,
            read_time(time) if time else 0,
            read_bytes(sent) if sent else 0,
            read_hit(str(hit)) if hit else 0,
            f"{client} {agent}" if client else "",
            str(host) if host else "",
            read_bytes(length) if length else 0,
            str(span) if span else "",
            str(site) if site else "",
            OWN_FILL if own is not None or (type(agent) is str and agent.startswith(EDGE_AGENT)) else "",
            str(asked) if asked else "",
        )
        if self._form.amend:
            self._form.amend(entry, record)
        return entry

    def _request(self, target: Any, request: Any, decoded: Any, query: Any, method: Any) -> tuple[str, str]:
        """The URL that the client sent is preferred, since the decoded one may have been rewritten."""
        if type(request) is str:
            # Despite its name, it is sometimes the URL alone, or the method alone.
            verb, url = ("GET", request) if request[0] == "/" else urls.split_request(request)
            method, target = method or verb, target or url
        if method is None and self._roles.isdisjoint(("method", "request")):
            method = "GET"
        if not target and type(decoded) is str:
            # A query in it shows that the field was given the URL as it was sent.
            target = decoded if "?" in decoded and "query" not in self._roles else urls.reencode(decoded)
        if type(target) is not str:
            target = ""
        elif query and "?" not in target:
            target += "?" + str(query).removeprefix("?")
        return str(method or "").strip().upper(), target


def unescape_target(entry: Entry, record: Record) -> None:
    """A shipper that parses a text line leaves its escapes as they are."""
    entry.target = urls.unescape(entry.target)
