"""One cache zone of an nginx: its folder, size, keys and logs, and which requests go through it."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

from .. import limits
from ..errors import InputError, quote
from ..ids import IdRule, host_and_path, host_name, path_of_url
from ..logs.entry import HEADER, Entry
from ..text import bytes_of, text_of
from .blocks import MODULES, Block, servers_for, serving
from .keys import Key, query_of, read_key, upstream_of
from .syntax import Directive, Files, read_directives
from .variables import UnknownKeyError, Variables, names_in, tables_of

ATTACH_FORMAT = "forecache_attach"
ELSEWHERE = "outside the cache zone"
ROUTES_KEPT = 4096


class Log(NamedTuple):
    directive: Directive
    # The text of its format. That of `combined` is empty.
    text: str

    @property
    def path(self) -> str:
        return self.directive.arg(0)

    @property
    def format(self) -> str | None:
        """For `--format`. None for one that is found by its content."""
        return self.text if self.text and self.directive.arg(1) != ATTACH_FORMAT else None

    def has(self, *variables: str) -> bool:
        """Any of them."""
        return not set(variables).isdisjoint(names_in(self.text))


class Configuration:
    def __init__(self, path: str, files: Files):
        """Raises `InputError`."""
        self.path, self.directives = path, read_directives(path, files)
        whole = Directive("http", (), f"{path}:1", self.directives)
        self.http = Block(next((one for one in self.directives if one.name == "http"), whole))
        self.tables = tables_of(self.http)
        self._variables = cache(lambda location: Variables(location, self.tables))
        paths = (one for module in MODULES for one in self.http.own(f"{module}_cache_path"))
        self.paths = {one.option("keys_zone").partition(":")[0]: one for one in paths}
        # For each location that caches, the zones that it may use.
        self.zones_at = {block: zones for block in self.http.walk() if (zones := self._zones_at(block))}
        self._servers_for = lru_cache(ROUTES_KEPT)(lambda host, port: servers_for(self.http.children, host, port))
        self._serving = lru_cache(ROUTES_KEPT)(serving)

    def zone(self, name: str | None, key: str | None = None) -> "Zone":
        """Without a name, the only one in use. `key` stands in for the configuration's own."""
        used = [one for one in self.paths if any(one in zones for zones in self.zones_at.values())]
        if not used:
            raise InputError(f"--nginx-conf: no location in {self.path} uses a zone of proxy_cache_path")
        if name is None and len(used) > 1:
            raise InputError(f"--zone: {self.path} has several cache zones, so choose one of {', '.join(used)}")
        if name is not None and name not in used:
            raise InputError(f"--zone: no location caches in {quote(name)}; choose one of {', '.join(used)}")
        return Zone(self, name or used[0], key)

    def logs_at(self, block: Block) -> list[Log]:
        directives = block.inherited("access_log")
        formats = {one.arg(0): one.args[1 + one.arg(1).startswith("escape=") :] for one in self.http.own("log_format")}
        logs = [Log(one, "".join(formats.get(one.arg(1), ()))) for one in directives]
        return [] if any(log.path == "off" for log in logs) else logs

    def route(self, host: str, port: int | None, url: str) -> list[tuple[Block, frozenset[str]]]:
        """Each block that may serve a request, and the zones that it may use for it."""
        routes = []
        for server in self._servers_for(host_name(host), port):
            block, path = self._serving(server, path_of_url(url))
            zones = self.zones_at.get(block, frozenset())
            if "$" in self._zone_text(block):
                request = {"uri": path, "request_uri": url, "args": url.partition("?")[2]}
                request |= {"host": host_name(host), "http_host": host} if host else {}
                with suppress(KeyError):
                    zones &= {self._variables(block).value(self._zone_text(block), request)}
            routes.append((block, zones))
        return routes

    def _zones_at(self, block: Block) -> frozenset[str]:
        text = self._zone_text(block)
        try:
            forms = self._variables(block).forms(text) if "$" in text else [text]
        except UnknownKeyError:
            forms = [text]
        return frozenset(name for name in self.paths for form in forms if form == name or "$" in form)

    @staticmethod
    def _zone_text(block: Block) -> str:
        return directive.arg(0) if (directive := block.cache_setting("cache")) else "off"


class Zone:
    def __init__(self, config: Configuration, name: str, key: str | None):
        self.config, self.name, self._given_key = config, name, key
        self.directive = config.paths[name]
        self.folder, size = self.directive.arg(0), self.directive.option("max_size")
        self.capacity = self.directive.size(size) if size else None
        self.locations = [block for block, zones in config.zones_at.items() if name in zones]
        self.servers = list(dict.fromkeys(block.server for block in self.locations))

    @cached_property
    def keys(self) -> dict[Block, Key]:
        """Raises `UnknownKeyError`, as does all that follows from it."""
        is_alone = len(self.locations) == 1
        return {block: read_key(block, self.config.tables, self._given_key, is_alone) for block in self.locations}

    @property
    def key_forms(self) -> tuple[str, ...]:
        return _distinct(form for key in self.keys.values() for form in key.forms)

    @property
    def log_ids(self) -> dict[str, Any]:
        """Without the fields that have their defaults."""
        keys = self.keys.values()
        fields = {
            "host": any(key.has_host for key in keys) or self._servers_differ(),
            "query": query_of({name for key in keys for name in key.variables}),
            "slice": min(self._slices(), default=None),
            "drop": list(self._drops()[: limits.DROP_PATTERNS]),
        }
        return {name: value for name, value in fields.items() if value}

    @property
    def notes(self) -> list[str]:
        """What `log_ids` cannot express."""
        notes = list(_distinct(note for key in self.keys.values() for note in key.notes))
        if len(self._slices()) > 1:
            notes.append(f"the locations of {self.name} have slices of different sizes, and ids use the smallest")
        if len(self._drops()) > limits.DROP_PATTERNS:
            notes.append(f"ids follow only the first {limits.DROP_PATTERNS} rewrites that leave out a part of the path")
        return notes

    @cached_property
    def has_mixed_queries(self) -> bool:
        return len({str(key.query).lower() for key in self.keys.values()}) > 1

    def takes(self, entry: Entry, *, uncached_too: bool = False) -> bool:
        """Whether a line of a log is of this zone. One that has been through a cache is, unless another's is known.

        `uncached_too` takes what the zone's servers answer without any cache.
        """
        host, url = host_and_path(entry.target, entry.host)
        port = str((entry.fields or {}).get("server_port", ""))
        routes = self.config.route(host, int(port) if re.fullmatch("[0-9]{1,5}", port) else None, url)
        if zones := {name for _, names in routes for name in names}:
            return self.name in zones
        return bool(entry.cache_status) or (uncached_too and any(block.server in self.servers for block, _ in routes))

    def sift(self, entry: Entry, narrows: bool) -> Entry:
        """Has a line of another zone skipped. If it `narrows`, a URL keeps only what its location's key does."""
        if entry is not HEADER and not entry.skip:
            if not self.takes(entry):
                entry.skip = ELSEWHERE
            elif narrows:
                entry.target = self.narrowed(entry.host, entry.target)
        return entry

    def narrowed(self, host: str, url: str) -> str:
        """Without the parameters that only other locations' keys have, which may be a viewer's token here."""
        path, _, query = url.partition("?")
        routes = self.config.route(host, None, url) if query else []
        keys = [self.keys[block] for block, _ in routes if block in self.keys]
        kept = query_of({name for key in keys for name in key.variables}) if keys else True
        if kept is True:
            return url
        names = {name.lower() for name in kept or ()}
        query = "&".join(piece for piece in query.split("&") if piece.partition("=")[0].lower() in names)
        return f"{path}?{query}" if query else path

    def rule(self, rule: IdRule) -> IdRule:
        """The deployment's rule, as it applies to this zone's URLs."""
        if not self.has_mixed_queries:
            return rule
        return _NarrowedRule(rule.host, rule.query, rule.slice, rule.drop, zone=self)

    def _slices(self) -> set[int]:
        given = (block.setting("slice") for block, key in self.keys.items() if "slice_range" in key.variables)
        return {directive.size(directive.arg(0)) for directive in given if directive} - {0}

    def _drops(self) -> tuple[str, ...]:
        return _distinct(drop for key in self.keys.values() for drop in key.drops)

    def _servers_differ(self) -> bool:
        """Whether servers of different names keep their own copies of one path."""
        by_names: dict[str, set[str]] = {}
        for block, key in self.keys.items():
            name = "".join(block.server.names[:1])
            for form in key.forms:
                form = form.replace("${proxy_host}", upstream_of(block)[0]).replace("${server_name}", name)
                by_names.setdefault(name, set()).add(re.split(r"\$\{(?:request_)?uri\}", form)[0])
        return len(set(map(frozenset, by_names.values()))) > 1


@dataclass(frozen=True)
class _NarrowedRule(IdRule):
    zone: Zone = field(kw_only=True)

    def file_id(self, host: str, url: str | bytes) -> str:
        return super().file_id(host, self.zone.narrowed(host, url if isinstance(url, str) else text_of(url)))

    def kept_url(self, url: bytes) -> bytes:
        return super().kept_url(bytes_of(self.zone.narrowed("", text_of(url))))


def _distinct(texts: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(texts))
