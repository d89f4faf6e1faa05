"""`forecache apply`: shows what a deployment's file would change, and then changes it."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from forecache.commands.service import Service
from forecache.commands.terminal import counts_bytes, printable, show, size
from forecache.errors import DeclinedError, InputError, PreconditionError
from forecache.ingest.deployment_files import read_deployment
from forecache.phrases import NAMES_SHOWN, count


def apply_file(arguments: argparse.Namespace) -> None:
    name, document = arguments.deployment, read_deployment(arguments.file)
    with Service(arguments.service, arguments.token_file) as service:
        service.check_protocol()
        try:
            effect = service.call("PUT", name, document, {"dry_run": "true"})
        except InputError as error:
            raise InputError(printable(f"{arguments.file}: {error}")) from None
        if not effect["changes"]:
            show([f"{name} is already as {arguments.file} says."])
            return
        show(_describe(name, effect))
        if arguments.dry_run:
            show(["This was a dry run, so nothing was changed."])
            return
        if not (arguments.yes or effect["creates"]):
            _ask(name)
        conditions = {"If-None-Match": "*"} if effect["creates"] else {"If-Match": effect["etag"]}
        try:
            service.call("PUT", name, document, conditions=conditions)
        except PreconditionError:
            advice = "Run this again to see the differences from what it is now"
            raise PreconditionError(
                f"someone else changed {name} meanwhile, so nothing was applied. {advice}"
            ) from None
    show([f"{'Created' if effect['creates'] else 'Changed'} {name}."])


def _describe(name: str, effect: dict[str, Any]) -> Iterator[str]:
    yield f"{name} would be {'created' if effect['creates'] else 'changed'}:"
    for change in effect["changes"]:
        before, after = (json.dumps(change[side], ensure_ascii=False) for side in ("from", "to"))
        if change["from"] is None:
            yield f"  + {change['field']}: {after}"
        elif change["to"] is None:
            yield f"  - {change['field']}: {before}"
        else:
            yield f"  ~ {change['field']}: {before} -> {after}"
    in_bytes = counts_bytes(effect["configuration"])
    for cache, lost in effect["evicted"].items():
        amount = size(lost["bytes"]) if in_bytes else f"a size of {size(lost['bytes'], in_bytes)}"
        largest = ", ".join(lost["largest"][:NAMES_SHOWN])
        yield f"{cache} would evict {count(lost['objects'], 'object')} ({amount}). The largest: {largest}"
    if not (effect["evicted"] or effect["creates"]):
        yield "Nothing would be evicted."
    yield from (restart["message"] for restart in effect["restarts"])


def _ask(name: str) -> None:
    """Nobody can agree to differences that went into a file or a pipe."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()):
        raise DeclinedError("nothing was changed, because there is no terminal to ask at. Add --yes")
    with suppress(EOFError):
        if input(f"Apply this to {name}? [y/N] ").strip().lower() in ("y", "yes"):
            return
    raise DeclinedError("nothing was changed")
