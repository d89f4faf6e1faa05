"""`--nginx-conf`: takes the flags' values from nginx's configuration."""

import glob
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

from forecache_client.edge.errors import SetupError
from forecache_client.edge.setup.findings import Findings
from forecache_client.edge.setup.log_lines import USUAL_LOG, lines_to_add
from forecache_client.traffic.errors import InputError
from forecache_client.traffic.nginx.blocks import Block, Listen
from forecache_client.traffic.nginx.syntax import Directive, Files
from forecache_client.traffic.nginx.variables import UnknownKeyError
from forecache_client.traffic.nginx.zones import Configuration, Log, Zone

FILES = Files(open, glob.glob)
# Debian's. That of other builds is the configuration's folder, or the one above it.
PREFIX = Path("/usr/share/nginx")


def read_nginx(values: dict[str, Any]) -> Findings:
    """Fills in the `values` that no flag has given."""
    try:
        config = Configuration(str(values["nginx_conf"].absolute()), FILES)
        return _read_zone(config.zone(values["zone"], values["cache_key"]), values)
    except UnknownKeyError as error:
        raise SetupError(f"{error}. Write it out with --cache-key, as in '$host$uri$arg_v'") from None
    except InputError as error:
        raise SetupError(str(error)) from None


def located(config: Configuration, name: str) -> Path | None:
    """A relative name starts at nginx's prefix, which its configuration does not state. nginx makes the file there."""
    if Path(name).is_absolute():
        return Path(name)
    folder = Path(config.path).parent
    return next(filter(os.path.exists, (prefix / name for prefix in (folder, folder.parent, PREFIX))), None)


def log_at(zone: Zone, block: Block, path: Path) -> Log | None:
    """The block's access_log that writes to that file."""

    def is_it(log: Log) -> bool:
        if Path(log.path).is_absolute():
            return os.path.realpath(log.path) == os.path.realpath(path)
        return path.absolute().parts[-len(Path(log.path).parts) :] == Path(log.path).parts

    return next(filter(is_it, zone.config.logs_at(block)), None)


def _read_zone(zone: Zone, values: dict[str, Any]) -> Findings:
    keys, listens = zone.key_forms, [listen for server in zone.servers for listen in server.listens]
    path = values["log"] = values["log"] or _choose_log(zone)
    values["agent_url"] = values["agent_url"] or _choose_url(zone, listens)
    values["cache_folder"] = values["cache_folder"] or _required(zone, zone.directive, "--cache-folder")
    logs = {block: log for block in zone.config.http.walk() if block.parent and (log := log_at(zone, block, path))}
    own = [logs[block] for block in zone.locations if block in logs]
    values["format"] = values["format"] or (own[0].format if own else None)
    shares_log = any(
        block.server not in zone.servers or zone.config.zones_at.get(block, set()) - {zone.name} for block in logs
    )
    names = (name.lstrip(".") for server in zone.servers for name in server.names)
    return Findings(
        keys=keys,
        host=next((name for name in names if re.fullmatch(r"[a-z0-9][a-z0-9.-]*", name)), None),
        ports=frozenset((_scheme(listen), listen.port) for listen in listens if listen.address in values["agent_url"]),
        shares_log=shares_log,
        routing=_routing(zone.config) if shares_log or zone.has_mixed_queries else "",
        capacity=zone.capacity,
        log_ids=zone.log_ids,
        notes=[*zone.notes, *_notes_on_log(zone, path, logs)],
        zone=zone,
    )


def _choose_log(zone: Zone) -> Path:
    """Of the plain files whose format shows the agent its own requests, the one that most locations write to."""
    logs = [log for block in zone.locations for log in zone.config.logs_at(block) if _is_plain_file(log)]
    if fit := [log for log in logs if log.has("http_forecache_agent")]:
        counts = Counter(log.path for log in fit)
        return _required(zone, max(fit, key=lambda log: (counts[log.path], not log.format)).directive, "--log")
    others = (log for block in zone.config.http.walk() for log in zone.config.logs_at(block) if _is_plain_file(log))
    beside = next(filter(None, (located(zone.config, log.path) for log in (*logs, *others))), USUAL_LOG)
    lines = lines_to_add(zone, zone.locations, beside.with_name(USUAL_LOG.name))
    raise SetupError(f"the zone {zone.name} is not logged to a file in a format that the agent can steer by\n{lines}")


def _is_plain_file(log: Log) -> bool:
    is_packed = any(arg.startswith("gzip") for arg in log.directive.args[2:])
    return not (is_packed or "$" in log.path or log.path.startswith(("syslog:", "/dev/", "/proc/")))


def _required(zone: Zone, directive: Directive, flag: str) -> Path:
    if path := located(zone.config, directive.arg(0)):
        return path
    raise SetupError(
        f"{directive.place}: {directive.arg(0)} is relative, and was not found: reload nginx, or give {flag}"
    )


def _choose_url(zone: Zone, listens: list[Listen]) -> str:
    """Viewers are likeliest to use TLS, and a key may have the scheme. A plain `http2` port may speak no HTTP/1."""

    def awkwardness(listen: Listen) -> tuple[bool, ...]:
        is_plain = _scheme(listen) == "http"
        return is_plain and "http2" in listen.flags, "proxy_protocol" in listen.flags, is_plain, "[" in listen.address

    if not listens:
        raise SetupError(f"{zone.servers[0]} listens on no TCP port: add one, or give --agent-url")
    listen = min(listens, key=awkwardness)
    return f"{_scheme(listen)}://{listen.address}:{listen.port}"


def _scheme(listen: Listen) -> str:
    return "https" if "ssl" in listen.flags else "http"


def _notes_on_log(zone: Zone, path: Path, logs: dict[Block, Log]) -> list[str]:
    notes = []
    for block in zone.locations:
        subrequests = block.setting("log_subrequest")
        if block not in logs:
            notes.append(f"{block} is not logged to {path}, so what it caches is not steered")
        elif subrequests and subrequests.arg(0) == "on":
            notes.append(f"{subrequests.place}: turn log_subrequest off, or each slice counts as a further request")
    return list(dict.fromkeys(notes))


def _routing(config: Configuration) -> str:
    names = ("listen", "server_name", "rewrite", "try_files", "error_page", "set", "proxy_cache_key")
    blocks = [
        (
            block.head.args,
            sorted(config.zones_at.get(block, ())),
            [one.args for name in names for one in block.own(name)],
        )
        for block in config.http.walk()
    ]
    return repr([blocks, [[row[:2] for row in table.inside] for table in config.tables.values()]])
