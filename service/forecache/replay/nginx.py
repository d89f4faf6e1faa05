"""`--nginx-conf`: the capacity, the ids and the log's format, where no flag gives them."""

import glob
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

from forecache.errors import InputError
from forecache.replay.options import Options
from forecache.traffic.logs.entry import Entry
from forecache.traffic.nginx.syntax import Files
from forecache.traffic.nginx.variables import UnknownKeyError
from forecache.traffic.nginx.zones import Configuration, Log, Zone
from forecache.traffic.sizes import exact_bytes

HOSTS = ("host", "http_host", "server_name")


def with_nginx(options: Options, files: Sequence[str]) -> tuple[Options, Callable[[Entry], Entry] | None, list[str]]:
    """Also gives what sifts the zone's lines from the others in these files, and notes on what was read."""
    if not options.nginx_conf:
        return options, None, []
    config = Configuration(str(options.nginx_conf.absolute()), Files(open, glob.glob))
    zone, given = _zone(config, options), options.ids or {}
    logs = _logs_of(zone, files)
    if not (options.capacity or options.deployment or zone.capacity):
        raise InputError(f"{zone.directive.place}: the zone has no max_size, so give its size with --capacity")
    ids, notes = zone.log_ids, zone.notes
    if ids.get("host") and not (options.format or (logs and all(log.has(*HOSTS) for log in logs))):
        del ids["host"]
        notes.append("the key has the host and the log does not, so equal paths of several hosts count as one object")
    formats, size = {log.format for log in logs}, ids.pop("slice", None)
    options = replace(
        options,
        capacity=options.capacity or (None if options.deployment else exact_bytes(zone.capacity or 0)),
        format=options.format or (formats.pop() if len(formats) == 1 else None),
    )
    if not options.deployment:
        options = replace(options, ids=ids | given, slice=options.slice or (size and exact_bytes(size)))
        notes.insert(0, _summary(zone, options))
    narrows = zone.has_mixed_queries and "query" not in given
    sift = partial(zone.sift, narrows=narrows) if narrows or _has_other_lines(zone) else None
    return options, sift, [f"From nginx's configuration: {note}." for note in notes]


def _zone(config: Configuration, options: Options) -> Zone:
    zone = config.zone(options.zone)
    try:
        _ = zone.keys
    except UnknownKeyError as error:
        if not (options.deployment or "host" in (options.ids or {}) or "query" in (options.ids or {})):
            raise InputError(f"{error}. Say what it keeps with --ids, as in --ids host,query=v or --ids path") from None
        return config.zone(options.zone, "$uri$slice_range")
    return zone


def _logs_of(zone: Zone, files: Sequence[str]) -> list[Log]:
    """Those that the files are named after, as a rotated log is; or else all of the zone's."""
    logs = [log for block in zone.locations for log in zone.config.logs_at(block)]
    names = [PurePath(file).name for file in files]
    return [log for log in logs if any(name.startswith(PurePath(log.path).name) for name in names)] or logs


def _has_other_lines(zone: Zone) -> bool:
    """Sifting is slow, so a server that has nothing but the zone's locations does without."""
    locations = (block for server in zone.config.http.children for block in server.walk() if block is not server)
    return any(zone.config.zones_at.get(block) != {zone.name} for block in locations)


def _summary(zone: Zone, options: Options) -> str:
    ids: dict[str, Any] = (options.ids or {}) | ({"slice": options.slice} if options.slice else {})
    return f"the zone {zone.name} is played with a capacity of {options.capacity} and the log_ids {json.dumps(ids)}"
