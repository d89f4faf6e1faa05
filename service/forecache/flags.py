"""The subcommands of `forecache` and their flags. It imports nothing heavy, so that `--help` is quick."""

import argparse
import os
import re
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any, NoReturn

import configargparse

from forecache import limits
from forecache.commands.flag_types import between, deployment_name
from forecache.commands.flags import LOCAL_SERVICE, add_operating_commands, service_flags
from forecache.core.baselines.registry import BASELINES
from forecache.core.policies.registry import POLICIES
from forecache.errors import InputError, quote
from forecache.version import __version__

STORE_HELP = "sqlite:///FILE, or a redis://, redis+sentinel:// or redis+cluster:// URL; by default a file of your own"


class _Parser(configargparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None, **more: Any) -> Any:
        # Compose and Helm pass a setting that was left out as an empty variable.
        more["env_vars"] = {name: value for name, value in os.environ.items() if value}
        return super().parse_known_args(args, namespace, **more)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


_positive = between(int, 1, 1e15)


def _slot(text: str) -> int | timedelta:
    try:
        if text.endswith("s"):
            return timedelta(seconds=between(float, limits.SHORTEST_SLOT_SECONDS, 1e8)(text[:-1]))
        return int(_positive(text))
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(f"{error}; give requests as 100, or seconds as 10s") from None


def _service_ids(text: str) -> list[str]:
    ids = text.replace(",", " ").split()
    if not all(re.fullmatch(r"[\w-]+", one, re.ASCII) for one in ids):
        raise argparse.ArgumentTypeError(f"must be service ids separated by commas, not {quote(text)}")
    return ids


class _IdParts(argparse.Action):
    """Gathers --ids and --drop as the fields of a deployment's `log_ids`. Each adds to those before it."""

    def __call__(self, parser: Any, namespace: Any, text: Any, flag: str | None = None) -> None:
        fields: dict[str, Any] = dict(getattr(namespace, self.dest) or {})
        if self.option_strings == ["--drop"]:
            fields["drop"] = [*fields.get("drop", ()), text]
        for part in () if self.option_strings == ["--drop"] else map(str.strip, text.split(",")):
            if part == "path":
                fields = {"host": False, "query": False} | fields
            elif part in ("host", "query"):
                fields[part] = True
            elif not part.startswith("query="):
                raise argparse.ArgumentError(self, f"takes path, host, and query or query=v+w, not {quote(part)}")
            elif fields.get("query") is not True:
                fields["query"] = list(dict.fromkeys([*(fields.get("query") or ()), *part[len("query=") :].split("+")]))
        setattr(namespace, self.dest, fields)


def _drop_flag(parser: _Parser) -> None:
    help = "take its matches, such as a session, out of each path; may be repeated"
    parser.add_argument("--drop", dest="ids", action=_IdParts, metavar="REGEX", help=help)


def parse_flags(argv: Sequence[str] | None) -> argparse.Namespace:
    """`command` is the name of the subcommand."""
    parser = _Parser(prog="forecache", description="Plans what each cache should hold.")
    parser.add_argument("--version", action="version", version=f"forecache {__version__}")
    command = parser.add_subparsers(dest="command", required=True, metavar="COMMAND").add_parser
    _serve_flags(command("serve", help="run the HTTP service", auto_env_var_prefix="FORECACHE_"))
    _replay_flags(replay := command("replay", help="play an access log or a trace through the controller"))
    _export_flags(command("export", help="write a deployment to a file, while the service runs or not"))
    _import_flags(command("import", help="put an exported deployment into a store"))
    command("compile", help="compile the step now, so that no later start has to")
    _demo_flags(command("demo", help="drive a running service with generated traffic"))
    _title_flags(command("title", help="declare a title from its HLS or DASH manifest"))
    add_operating_commands(command)
    flags = parser.parse_args(argv)
    if flags.command == "replay" and not flags.nginx_conf:
        if flags.zone:
            replay.error("argument --zone: needs --nginx-conf")
        if flags.capacity is None and flags.deployment is None:
            replay.error("one of the arguments --capacity --deployment --nginx-conf is required")
    return flags


def _serve_flags(parser: _Parser) -> None:
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="127.0.0.1 by default; beyond loopback, FORECACHE_ADMIN_TOKEN must be set")
    add("--port", type=between(int, 0, 65535), default=8000, help="8000 by default; 0 picks a free one")
    add("--store", help=STORE_HELP)
    add("--advertise", help="the URL at which other replicas reach this one")
    add("--rate", type=between(float, 1, 1e9), default=limits.DEFAULT_RATE, help="calls a second for each token")
    add("--memory", help="such as 2GiB; by default the container's limit, or the machine's memory")
    add("--deployment-memory", help="the most for one deployment; by default what --memory allows")
    add("--body-memory", help="for bodies in flight; by default an eighth of --memory")
    add("--fastly-services", type=_service_ids, default=[], metavar="ID,ID", help="Fastly services that may send logs")
    add("--log-format", choices=("auto", "json", "text"), default="auto", help="by default, text on a terminal only")


def _replay_flags(parser: _Parser) -> None:
    add = parser.add_argument
    add("trace", type=Path, help="an access log or a table, or a folder or archive of them; - is standard input")
    add("more_traces", type=Path, nargs="*", metavar="trace", help="more of them, played together in time order")
    caches = parser.add_mutually_exclusive_group().add_argument
    caches("--capacity", metavar="C", help="one cache of C objects, or of a size such as 50GB")
    caches("--deployment", type=Path, metavar="FILE", help="a deployment, as JSON")
    add("--shield", metavar="C", help="what one more cache of this capacity, above all the others, would save")
    add("--nginx-conf", type=Path, metavar="FILE", help="take the capacity, the ids and the format from nginx.conf")
    add("--zone", metavar="NAME", help="with --nginx-conf, the cache zone, if there are several")
    add(
        "--policy",
        dest="policies",
        action="append",
        default=[],
        choices=[*POLICIES, *BASELINES],
        help="a policy or a baseline; may be repeated",
    )
    add("--objective", choices=("hits", "bytes"), help="the most hits, as by default, or the fewest origin bytes")
    add("--slot", type=_slot, metavar="N|10s", help="requests in a slot, or its length in seconds")
    add("--fill-seconds", type=between(float, 0, limits.FILL_SECONDS), metavar="S", help="how long a fill takes")
    add("--limit", type=_positive, metavar="N", help="stop after N rows; a log's rows are its requests")
    add("--format", metavar="NAME|LAYOUT", help="a format's name, or an nginx, Apache or varnishncsa format string")
    add("--columns", metavar="object=url,size=3", help="the names or positions of a table's or JSON's own fields")
    add("--ids", action=_IdParts, metavar="host,query", help="what a log's ids keep; query=v+w keeps only v and w")
    add("--slice", metavar="SIZE", help="make each slice of a log's larger files an object, such as 1MiB")
    _drop_flag(parser)
    sources = parser.add_mutually_exclusive_group().add_argument
    sources(
        "--predictions",
        type=Path,
        metavar="FILE",
        help="a table of row, object, location, weight, source, key, ttl_slots",
    )
    sources("--follow", type=between(float, 0, 1), metavar="RHO", help="simulate a recommender this often right")
    add("--prices", type=Path, metavar="FILE", help="a table of slot, cache, price, budget")
    add("--prices-per", choices=("slot", "gb_hour"), default="slot", help="what a price is for")
    add("--links", type=Path, metavar="FILE", help="a table of slot, location, cache, utility")
    add("--objects", type=Path, metavar="FILE", help="a table of object, size, utility, ttl")
    add("--titles", type=Path, metavar="FILE", help="a table of title, object, weight")
    add("--seed", type=between(int, 0, 2**64), default=0, metavar="N", help="for --follow")
    add("--plans", type=Path, metavar="FILE", help="write each slot's change of plan as a JSON line")
    add("--report", type=Path, metavar="FILE", help="write an HTML page that compares with the baselines")
    add("--skip-bad-lines", action="store_true", help="go on without a table's bad lines, as with a log's")
    add("--json", action="store_true", help="print the figures as JSON")


def _export_flags(parser: _Parser) -> None:
    parser.add_argument("name", type=deployment_name)
    parser.add_argument("file", type=Path)
    parser.add_argument("--store", env_var="FORECACHE_STORE", help=STORE_HELP)


def _import_flags(parser: _Parser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--name", type=deployment_name, help="by default, the name that it had")
    parser.add_argument("--store", env_var="FORECACHE_STORE", help=STORE_HELP)


def _title_flags(parser: _Parser) -> None:
    add = parser.add_argument
    add("deployment", type=deployment_name)
    add("title", help="the name that predictions and rules will use")
    add("manifest", help="a file, or an http:// or https:// URL")
    add("--url", help="the URL or path at which viewers ask for the manifest; required with a file")
    add("--ids", action=_IdParts, metavar="host,query", help="what ids keep, or path; by default the service is asked")
    add("--slice", metavar="SIZE", help="the size of the edge's slices, such as 1MiB")
    _drop_flag(parser)
    add("--print", action="store_true", help="print each body as a JSON line, and post nothing")
    service_flags(parser)


def _demo_flags(parser: _Parser) -> None:
    parser.add_argument("--url", env_var="FORECACHE_URL", default=LOCAL_SERVICE, help="the service")
    parser.add_argument("--name", default="forecache-demo", help="the deployments NAME and NAME-video are made anew")
    parser.add_argument("--lines", type=_positive, default=12, metavar="N", help="how long to run")
