"""The agent's flags. Each is also a FORECACHE_EDGE_* variable."""

import argparse
import json
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from configparser import ConfigParser
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import configargparse
import httpx

from forecache_client.edge.errors import SetupError
from forecache_client.edge.servers import SERVERS
from forecache_client.edge.setup.findings import Findings
from forecache_client.edge.setup.nginx import read_nginx
from forecache_client.edge.setup.varnish import read_varnish
from forecache_client.traffic.sizes import parse_bytes

PREFIX = "FORECACHE_EDGE_"
REPEATED = (PREFIX + "FILL_HEADER", PREFIX + "FILL_QUERY")
AGENT_URL = "http://127.0.0.1:8081"
FOLDER = Path("/var/lib/forecache-edge")
OWN_HEADERS = ("connection", "content-length", "forecache-action", "forecache-agent", "range", "transfer-encoding")


@dataclass(frozen=True)
class Settings:
    service: str
    deployment: str
    cache: str
    location: str | None
    attach: bool
    server: str
    agent_url: str
    balancer_url: str | None
    log: Path
    format: str | None
    columns: str | None
    peer_log: Path | None
    folder: Path
    cache_folder: Path | None
    cache_key: str | None
    shadow: bool
    route: bool
    from_start: bool
    fill_headers: Sequence[tuple[str, str]] = field(repr=False)
    fill_query: Sequence[str] = field(repr=False)
    fill_rate: float
    fills_per_second: float
    fill_workers: int | None
    touches_per_second: float
    interval_seconds: float
    report_seconds: float
    audit_seconds: float
    retry_seconds: float
    pause_seconds: float
    log_level: str
    token: str | None = field(repr=False)
    nginx_conf: Path | None
    zone: str | None
    check: str | None = field(repr=False)
    found: Findings


def read_settings(given: Sequence[str] | None, environment: Mapping[str, str] = os.environ) -> Settings:
    parser = configargparse.ArgumentParser(
        prog="forecache-edge",
        description="Makes an nginx or a Varnish hold a forecache plan, and reports its requests.",
        epilog=f"Each flag is also a variable: --fill-rate is {PREFIX}FILL_RATE. The token is in {PREFIX}TOKEN.",
        allow_abbrev=False,
        auto_env_var_prefix=PREFIX,
        add_env_var_help=False,
    )

    def flag(name: str, read: Callable[[str], Any], default: str | None, help: str, **more: Any) -> None:
        shown = f"{help} (default: {default})" if default else help
        parser.add_argument(f"--{name}", type=read, default=default, help=shown, **more)

    def repeated(name: str, destination: str, read: Callable[[str], Any], help: str) -> None:
        parser.add_argument(f"--{name}", dest=destination, type=read, action="append", default=[], help=help)

    def switch(name: str, help: str) -> None:
        flag(name, _boolean, "false", help, nargs="?", const=True, metavar="true|false")

    flag("service", str, "http://127.0.0.1:8000", "the forecache service")
    flag("deployment", str, None, "the deployment's name", required=True)
    flag("cache", str, None, "this cache's name in it", required=True)
    flag("location", str, None, "where its clients are (default: the only one that reaches it, or its own name)")
    flag("token-file", Path, None, "a file that holds the token")
    flag("nginx-conf", Path, None, "nginx.conf, to attach by what it says; a flag overrules that")
    flag("zone", str, None, "with --nginx-conf, the cache zone, if there are several")
    flag("capacity", _bytes, None, "the size of a cache that the agent adds to the deployment (default: the server's)")
    flag("check", _url, None, "try the whole setup on this object, which is purged, and exit", metavar="URL")
    switch("attach", "steer a cache that keeps its own configuration")
    flag("server", str.lower, "nginx", "the kind of server", choices=SERVERS)
    flag("agent-url", _origin, None, f"with --attach, the server's ordinary port; else its agent's ({AGENT_URL})")
    flag("balancer-url", _origin, None, "with --attach, where viewers come in, if a balancer picks the cache by URL")
    flag("log", Path, None, "the clients' access log (default: /var/log/SERVER/forecache.log)")
    flag("format", str, None, "with --attach, the log's nginx or varnishncsa format string, if it is your own")
    flag("columns", str, None, "with --attach, its own names for fields, such as object=url,hit=cache")
    flag("peer-log", Path, None, "the log of requests from other edges")
    flag("folder", Path, None, f"for the agent's own state (default: {FOLDER}, or with --nginx-conf its ZONE folder)")
    flag("cache-folder", Path, None, "nginx's cache files, or Varnish's working folder; with --attach, only to purge")
    flag("cache-key", str, None, "with --attach, the text of nginx's proxy_cache_key, to purge")
    switch("shadow", "report, and change nothing")
    switch("route", "keep the routes for nginx's peers.conf")
    switch("from-start", "at the very first start, report what is in the log already")
    repeated(
        "fill-header", "fill_headers", _header, '"Name: value", where it cannot ask as a viewer did; may be repeated'
    )
    repeated(
        "fill-query", "fill_query", _parameters, "name=value, where it cannot ask as a viewer did; may be repeated"
    )
    flag("fill-rate", _bytes, "50MB", "bytes a second that fills may take from the origin")
    flag("fills-per-second", _between(float, 0.001, 100_000), "100", "fills a second from the origin")
    flag("fill-workers", _between(int, 1, 64), None, "fills at a time (default: 4, or 128 to read ahead)")
    flag("touches-per-second", _between(float, 1, 100_000), "2000", "with --attach, the most touches a second")
    flag("interval-seconds", _between(float, 0.001, 60), "0.5", "how often to read the log and the plan")
    flag("report-seconds", _between(float, 0.001, 3600), "5", "how often to report, at the least")
    flag("audit-seconds", _between(float, 0.01, 86_400), "60", "how often to check all that the server holds")
    flag("retry-seconds", _between(float, 0.01, 3600), "10", "the first wait after a failed fill")
    flag("pause-seconds", _between(float, 0.01, 86_400), "300", "the first pause when the edge is behind an LRU")
    flag("log-level", str.lower, "info", "the least that is logged", choices=("debug", "info", "warning", "error"))
    values = vars(parser.parse_args(given, env_vars=_variables(environment)))
    found = _read_server(values)
    values["folder"] = values["folder"] or (FOLDER / quote(found.zone.name, safe="") if found.zone else FOLDER)
    values["log"] = values["log"] or Path("/var/log", values["server"], "forecache.log")
    if values["route"] and not SERVERS[values["server"]].can_route:
        raise SetupError(f"--route: {values['server']} cannot route")
    (_complete_attached if values["attach"] else _complete_zones)(values)
    return Settings(token=_token(values.pop("token_file"), environment), found=found, **values)


def _read_server(values: dict[str, Any]) -> Findings:
    capacity = values.pop("capacity")
    if values["nginx_conf"]:
        if values["server"] != "nginx":
            raise SetupError(f"--nginx-conf: does not go with --server {values['server']}")
        values["attach"], found = True, read_nginx(values)
    elif values["zone"]:
        raise SetupError("--zone: needs --nginx-conf")
    elif values["attach"] and values["server"] == "varnish" and not values["agent_url"]:
        found = read_varnish(values)
    elif capacity:
        raise SetupError("--capacity: needs --nginx-conf, or a Varnish that is attached without --agent-url")
    else:
        found = Findings(keys=(values["cache_key"],) if values["cache_key"] else ())
    return replace(found, capacity=round(capacity)) if capacity else found


def _variables(environment: Mapping[str, str]) -> dict[str, str]:
    """An empty variable is not set. That of a repeated flag has a value on each line, and the parser takes JSON."""
    return {
        name: json.dumps([line for line in value.splitlines() if line.strip()]) if name in REPEATED else value
        for name, value in environment.items()
        if value
    }


def _complete_attached(values: dict[str, Any]) -> None:
    if not values["agent_url"]:
        raise SetupError("--agent-url: with --attach it is required: the port at which viewers reach this server")
    if values["route"] or values["peer_log"]:
        raise SetupError("--route and --peer-log need the two-zone setup, and do not go with --attach")


def _complete_zones(values: dict[str, Any]) -> None:
    values["agent_url"] = values["agent_url"] or AGENT_URL
    if not values["agent_url"].lower().startswith("http:"):
        raise SetupError("--agent-url: the agent's port of the two-zone setup is plain HTTP")
    for name in ("check", "cache_key", "balancer_url", *(() if values["shadow"] else ("format", "columns"))):
        if values[name]:
            raise SetupError(f"--{name.replace('_', '-')}: needs --attach")


def _token(file: Path | None, environment: Mapping[str, str]) -> str | None:
    try:
        return file.read_text().strip() if file else environment.get(PREFIX + "TOKEN")
    except (OSError, UnicodeError) as error:
        raise SetupError(f"--token-file: {error}") from None


def _boolean(text: str) -> bool:
    if text.lower() not in ConfigParser.BOOLEAN_STATES:
        raise argparse.ArgumentTypeError(f"must be true or false, not {text!r}")
    return ConfigParser.BOOLEAN_STATES[text.lower()]


def _between(kind: type[int] | type[float], least: float, most: float) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            number = kind(text)
        except ValueError:
            number = math.nan
        if not least <= number <= most:
            whole = "whole " if kind is int else ""
            raise argparse.ArgumentTypeError(f"must be a {whole}number from {least:g} to {most:g}, not {text!r}")
        return number

    return read


def _bytes(text: str) -> float:
    with suppress(ValueError):
        if size := parse_bytes(text, needs_unit=False):
            return size
    raise argparse.ArgumentTypeError(f"must be a size above 0, such as 50MB, not {text!r}")


def _header(text: str) -> tuple[str, str]:
    """No message repeats the value, which may be a secret."""
    match = re.fullmatch(r"([\w!#$%&'*+.^`|~-]+):[ \t]*([ -~]*)", text.strip(), re.ASCII)
    if not match:
        raise argparse.ArgumentTypeError('must be "Name: value", in printable ASCII')
    if match[1].lower() in OWN_HEADERS:
        raise argparse.ArgumentTypeError(f"cannot be {match[1]}, which the agent sets or must leave out")
    return match[1], match[2]


def _parameters(text: str) -> str:
    if not re.fullmatch(r'[!"$-~]+', text.strip()):
        raise argparse.ArgumentTypeError("must be name=value as a URL has it, with spaces and # escaped")
    return text.strip()


def _url(text: str) -> str:
    """No message repeats it, since it may hold a token."""
    with suppress(ValueError):
        parts = urlsplit(text)
        if (parts.scheme in ("http", "https") and parts.hostname and parts.port != 0) or re.match("/(?!/)", text):
            return text
    raise argparse.ArgumentTypeError("must be an http:// or https:// URL, or a path that starts with /")


def _origin(text: str) -> str:
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or url.userinfo or not url.host or url.raw_path != b"/":
        raise argparse.ArgumentTypeError(f"must be http://HOST:PORT or https://HOST:PORT, not {text!r}")
    return text
