"""Reads a record of named fields, given the names that its format has for them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from ..ids import is_url, reencode
from ..statuses import read_cache_status, unknown_status
from . import urls
from .entry import EDGE_AGENT, OWN_FILL, Entry
from .formats.names import LIKELY_NAMES, USUAL_NAMES, plain, plain_names
from .headers import HEADER_NAMES, Headers
from .tiers import find_marks
from .values import read_bytes, read_status, read_time
from .viewings import viewer

Record = dict[str, Any]

URL_ROLES = ("target", "request", "decoded", "path")

_EMPTY = (None, "", "-")
# The field that stands in for every role that a layout lacks.
_ABSENT = ""
_OTHER_METHODS = frozenset(("HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PATCH", "CONNECT", "PURGE", "PROPFIND"))


@dataclass(frozen=True, eq=False)
class RecordFormat:
    name: str
    # A record that has one of these fields is of this format. Like the lists below, they are separated by spaces.
    marks: str = ""
    # By role, its own names, best first. They come before the usual ones.
    names: Mapping[str, str] = field(default_factory=dict)
    # The status of a record that has no field for it. With 0, it must have one.
    default_status: int = 0
    # Mends what is peculiar to the format.
    amend: Callable[[Entry, Record], None] | None = None
    # The other fields that `amend` reads, each by its first name, however the record spells it.
    extras: tuple[str, ...] = ()
    # To a shipper's parser, `host` is the client or the shipper's machine, and never the site.
    host_is_site: bool = True


class Layout:
    """Where the records that have certain fields keep each role. A log has few layouts, and many records.

    `columns` has the fields that the operator has named, by role.
    """

    def __init__(self, form: RecordFormat, keys: Collection[str], columns: Mapping[str, str] | None = None):
        self.form, columns = form, columns or {}
        self.names = _find_names(form, keys, columns)
        self.roles = {role for role, present in self.names.items() if present}
        by_role = [present[0] if present else _ABSENT for present in self.names.values()]
        # Most roles are absent, so each field is looked at once and then put in its roles' places.
        picked = [_ABSENT, *dict.fromkeys(by_role)]
        self._pick, self._spread = itemgetter(*picked), itemgetter(*map(picked.index, by_role))
        self._fallbacks = [(present[0], other) for present in self.names.values() for other in present[1:]]
        self._marks, extras = find_marks(keys), _find_extras(form, keys)
        self._aliases = [(name, key) for name, key in extras.items() if name != key]
        # Besides those of the roles, the fields that `read` looks at.
        self.other_keys = [*extras.values(), *(key for key, *_ in self._marks)]
        self._headers = None if self.roles.isdisjoint(HEADER_NAMES) else Headers(keys)
        self._has_date, self._takes_any_id = "date" in keys, "target" in columns
        self._may_hide_method = self.roles.isdisjoint(("method", "request"))
        self._default_status = form.default_status or (200 if columns and "status" not in columns else 0)
        self.missing = [name for role, name in columns.items() if role not in self.roles]
        self._doubt = f"no field {self.missing[0]}, which --columns names" if self.missing else ""
        self.has_url = not self.roles.isdisjoint(URL_ROLES)
        self.has_status = "status" in self.roles or bool(self._default_status)
        self.has_request = self.has_url or ("method" in self.roles and "target" not in columns)

    def read(self, record: Record) -> Entry:
        """The record is changed."""
        record[_ABSENT] = None
        for best, other in self._fallbacks:
            if record[best] in _EMPTY:
                record[best] = record[other]
        values = self._spread([None if value in _EMPTY else value for value in self._pick(record)])
        status, time, sent, length, span, hit, client, forwarded, agent, host, site, asked, whole, own = values[6:20]
        if self._has_date and type(time) is str and time[2:3] == ":":
            time = f"{record['date']}T{time}"
        entry = Entry(
            self.form.name,
            *self._request(record, *values[:6]),
            read_status(status or 0) if "status" in self.roles else self._default_status,
            read_time(time) if time else 0,
            read_bytes(sent) if sent else 0,
            "" if hit is None else read_cache_status(str(hit)),
            viewer(str(client or ""), str(forwarded or ""), agent) if client or forwarded else "",
            str(host) if host else "",
            read_bytes(length) if length else 0,
            str(span) if span else "",
            str(site) if site else "",
            OWN_FILL if own is not None or (type(agent) is str and agent.startswith(EDGE_AGENT)) else "",
            str(asked) if asked else "",
            read_bytes(whole) if whole else 0,
            self._doubt,
            False,
            record,
        )
        if entry.status == 200 and entry.object_size and not entry.content_length:
            entry.content_length = entry.object_size
        if self._takes_any_id and entry.target and not is_url(entry.target):
            entry.is_named = True
        if self._headers:
            self._headers.read(entry, *values[20:])
        for key, is_marked, reason in self._marks:
            if is_marked(record[key]):
                entry.skip = reason
        if self.form.amend:
            for name, key in self._aliases:
                record[name] = record[key]
            self.form.amend(entry, record)
        if hit is not None and not (entry.cache_status or entry.doubt):
            entry.doubt = unknown_status(str(hit))
        return entry

    def _request(self, record: Record, *values: Any) -> tuple[str, str]:
        """The URL that the client sent is preferred, since the decoded one may have been rewritten."""
        target, request, decoded, path, query, method = values
        if type(request) is str:
            # Despite its name, it is sometimes the URL alone, or the method alone.
            verb, url = ("GET", request) if is_url(request) else urls.split_request(request)
            method, target = method or verb, target or url
        if self._may_hide_method:
            method = next((value for value in record.values() if type(value) is str and value in _OTHER_METHODS), "GET")
        if not target and type(decoded) is str:
            # A query in it shows that the field was given the URL as it was sent.
            target = decoded if "?" in decoded and "query" not in self.roles else reencode(decoded)
        target = str(target) if type(target) is int and self._takes_any_id else target or path
        if type(target) is not str:
            target = ""
        elif query and "?" not in target:
            target += "?" + str(query).removeprefix("?")
        return str(method or "").strip().upper(), target


def _find_extras(form: RecordFormat, keys: Collection[str]) -> dict[str, str]:
    return {names.split()[0]: key for names in form.extras for key in keys if plain(key) in plain_names(names)}


def _find_names(form: RecordFormat, keys: Collection[str], columns: Mapping[str, str]) -> dict[str, list[str]]:
    """By role, the keys that may hold it, best first."""
    spellings: dict[str, list[str]] = {}
    for key in keys:
        if key not in columns.values():
            spellings.setdefault(plain(key), []).append(key)
    if not form.host_is_site:
        spellings["remotehost"] = spellings.pop("host", [])
    names = {}
    for role, usual in USUAL_NAMES.items():
        known = plain_names(f"{form.names.get(role, '')} {usual}")
        names[role] = [key for name in known for key in spellings.get(name, ())]
        if not names[role] and role in LIKELY_NAMES:
            names[role] = [found[0] for name, found in spellings.items() if found and LIKELY_NAMES[role].search(name)]
    if not columns.keys().isdisjoint(URL_ROLES):
        names |= {role: [] for role in URL_ROLES}
    return names | {role: [name] if name in keys else [] for role, name in columns.items()}
