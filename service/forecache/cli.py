"""Runs the subcommands of `forecache`. Each imports what it needs, so that none waits for the others' libraries."""

import argparse
import json
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import fields
from importlib import import_module
from typing import Any

from forecache.commands.flags import CACHE_CONTROLS, OBJECT_CONTROLS
from forecache.errors import DeclinedError, ForecacheError, InputError
from forecache.flags import parse_flags
from forecache.runtime.tuning import collect_seldom


def _gather(kind: Any, arguments: argparse.Namespace) -> Any:
    return kind(**{field.name: getattr(arguments, field.name) for field in fields(kind)})


def _serve(arguments: argparse.Namespace) -> None:
    from forecache.api.server import serve

    # It has no flag, since other users of a machine can read a command line.
    arguments.admin_token = os.environ.get("FORECACHE_ADMIN_TOKEN", "").strip()
    # Kubernetes can only paste a pod's address into a URL, so an IPv6 one comes without its brackets.
    if bare := re.fullmatch(
        r"(https?://)([0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*)(:\d+/?)", arguments.advertise or ""
    ):
        arguments.advertise = "{}[{}]{}".format(*bare.groups())
        if arguments.host == "0.0.0.0":
            arguments.host = "::"
    serve(arguments)


def _compile(arguments: argparse.Namespace) -> None:
    from forecache.runtime.warmup import warm_up

    warm_up()
    print("The step is compiled.")


def _export(arguments: argparse.Namespace) -> None:
    from forecache.ingest.files import output
    from forecache.runtime.storage.backup import export
    from forecache.store.urls import open_store

    with closing(open_store(arguments.store, only_reads=True)) as store, output(arguments.file, []) as file:
        export(store, arguments.name, file)
    print(f"Exported {arguments.name} to {arguments.file}")


def _import(arguments: argparse.Namespace) -> None:
    from forecache.ingest.packing import open_bytes
    from forecache.runtime.storage.backup import restore
    from forecache.store.urls import open_store

    with open_bytes(arguments.file) as file, closing(open_store(arguments.store)) as store:
        print(f"Imported {restore(store, file, arguments.name)}")


def _replay(arguments: argparse.Namespace) -> None:
    from forecache.replay.terminal import print_table, print_text, print_verdict, progress_bar

    with progress_bar() as progress:
        # These take a second or two, so the bar is up first.
        from forecache.replay.options import Options
        from forecache.replay.run import replay

        arguments.verdict = not arguments.json
        outcome = replay(_gather(Options, arguments), progress)
    if arguments.json:
        print(json.dumps({"results": outcome.results}, allow_nan=False))
        for note in outcome.notes:
            print(note, file=sys.stderr)
        return
    # Regret and spend would only distract from a first verdict.
    if not outcome.verdict or (
        outcome.verdict.table and (arguments.policies or arguments.deployment or arguments.prices)
    ):
        print_table(outcome.results, outcome.objective)
    print_text(outcome.notes)
    if outcome.verdict:
        print_verdict(outcome.verdict)


def _demo(arguments: argparse.Namespace) -> None:
    from forecache.demo import run_demo

    run_demo(arguments.url, arguments.name, arguments.lines)


def _from_commands(module: str, function: str) -> Callable[[argparse.Namespace], None]:
    return lambda arguments: getattr(import_module(f"forecache.commands.{module}"), function)(arguments)


COMMANDS = {
    "serve": _serve,
    "replay": _replay,
    "export": _export,
    "import": _import,
    "compile": _compile,
    "demo": _demo,
    "title": _from_commands("title", "declare_title"),
    "status": _from_commands("status", "show_status"),
    "apply": _from_commands("apply", "apply_file"),
    "explain": _from_commands("explain", "explain_objects"),
    **dict.fromkeys(OBJECT_CONTROLS, _from_commands("controls", "control_objects")),
    **dict.fromkeys(CACHE_CONTROLS, _from_commands("controls", "control_caches")),
}


def main(argv: Sequence[str] | None = None) -> int:
    collect_seldom()
    try:
        arguments = parse_flags(argv)
        COMMANDS[arguments.command](arguments)
    except ForecacheError as error:
        print(f"forecache: {error}", file=sys.stderr)
        if isinstance(error, DeclinedError):
            return 3
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Python flushes standard output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
