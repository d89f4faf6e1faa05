"""The flags of the subcommands that see and steer a deployment. It imports nothing heavy."""

from collections.abc import Callable
from pathlib import Path

from configargparse import ArgumentParser

from forecache.commands.flag_types import between, deployment_name, some_text

LOCAL_SERVICE = "http://127.0.0.1:8000"
# Each is named as its field in the body of POST /controls.
OBJECT_CONTROLS = {
    "pin": "hold objects in the caches",
    "unpin": "lift a pin",
    "ban": "purge objects, and keep them out of every cache",
    "unban": "lift a ban",
    "purge": "make the edges drop their copies of objects",
}
CACHE_CONTROLS = {"drain": "take caches out of the routes", "undrain": "put caches back into the routes"}


def service_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--service", env_var="FORECACHE_URL", default=LOCAL_SERVICE, metavar="URL", help=f"by default {LOCAL_SERVICE}")
    add("--token-file", type=Path, metavar="FILE", help="by default, FORECACHE_TOKEN or FORECACHE_ADMIN_TOKEN is used")


def add_operating_commands(add_parser: Callable[..., ArgumentParser]) -> None:
    def command(name: str, purpose: str, nargs: str | None = None) -> ArgumentParser:
        parser = add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        parser.add_argument("deployment", type=deployment_name, nargs=nargs, metavar="DEPLOYMENT")
        service_flags(parser)
        return parser

    _status_flags(command("status", "show how one deployment is doing, or all of them", "?"))
    _apply_flags(command("apply", "create or change a deployment from a file, showing the differences first"))
    _explain_flags(command("explain", "say why each cache holds an object, or does not"))
    for name, purpose in OBJECT_CONTROLS.items():
        _target_flags(parser := command(name, purpose))
        if name == "pin":
            parser.add_argument("--cache", action="append", type=some_text, help="may be repeated; by default, all")
    for name, purpose in CACHE_CONTROLS.items():
        command(name, purpose).add_argument("caches", nargs="+", type=some_text, metavar="CACHE")


def _status_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print the figures as JSON; with --watch, a line each time")
    modes = parser.add_mutually_exclusive_group().add_argument
    modes("--check", action="store_true", help="exit with 3 if anything needs attention")
    modes("--watch", action="store_true", help="keep showing it, also while the service is away, until Ctrl-C")
    add("--interval", type=between(float, 0.1, 86400), default=5, metavar="SECONDS", help="for --watch; 5 by default")


def _apply_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the deployment, as JSON")
    modes = parser.add_mutually_exclusive_group().add_argument
    modes("--yes", "-y", action="store_true", help="do not ask; a script needs this to change a deployment")
    modes("--dry-run", action="store_true", help="show what would change, and change nothing")


def _explain_flags(parser: ArgumentParser) -> None:
    _target_flags(parser)
    add = parser.add_argument
    add(
        "--limit",
        type=between(int, 1, 1000),
        default=10,
        metavar="N",
        help="objects of a prefix or title; 10 by default",
    )
    add("--json", action="store_true", help="print the explanations as JSON")


def _target_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    # With "*", Python 3.11 would refuse an id that comes after a flag.
    add("ids", nargs="+", default=[], type=some_text, metavar="ID", help="such as /intro.mp4").required = False
    add("--prefix", action="append", default=[], type=some_text, help="ids that start with this; may be repeated")
    add("--title", action="append", default=[], type=some_text, help="the files of a declared title; may be repeated")
