"""The objects that a command is about: ids, prefixes of ids, and titles."""

import argparse
import sys
from typing import NamedTuple

from forecache.commands.terminal import printable
from forecache.errors import InputError
from forecache.phrases import some


class Target(NamedTuple):
    kind: str
    name: str

    def __str__(self) -> str:
        return self.name if self.kind == "object" else f"the {self.kind} {self.name}"


def targets_of(arguments: argparse.Namespace) -> list[Target]:
    given = {"object": arguments.ids, "prefix": arguments.prefix, "title": arguments.title}
    targets = [Target(kind, name) for kind, names in given.items() for name in dict.fromkeys(names)]
    if not targets:
        raise InputError(f"give an id, --prefix or --title (see forecache {arguments.command} --help)")
    # Any text is a valid id, so this cannot be refused.
    if urls := [name for name in arguments.ids + arguments.prefix if name.startswith(("http://", "https://"))]:
        advice = "An id from an access log is the path, or the host and the path if log_ids says so."
        print(printable(f"forecache: {some(urls)}: a whole URL is taken as it is. {advice}"), file=sys.stderr)
    return targets
