"""`forecache pin`, `ban`, `purge` and `drain`, and their undoing."""

import argparse
from typing import Any

from forecache.commands.service import Service
from forecache.commands.targets import Target, targets_of
from forecache.commands.terminal import printable, show
from forecache.errors import DeclinedError
from forecache.phrases import some
from forecache.traffic.ids import file_of

DONE = {"pin": "Pinned", "unpin": "Unpinned", "ban": "Banned", "unban": "Unbanned", "purge": "Ordered a purge of"}
# For each undoing, the word for a rule in force, and the field of GET /controls that lists each kind of rule.
RULES = {
    "unpin": ("pinned", {"object": "pins", "prefix": "pinned_prefixes", "title": "pinned_titles"}),
    "unban": ("banned", {"object": "banned", "prefix": "banned_prefixes", "title": "banned_titles"}),
}


def control_objects(arguments: argparse.Namespace) -> None:
    action, targets, path = arguments.command, targets_of(arguments), f"{arguments.deployment}/controls"
    caches = arguments.cache if action == "pin" else None
    body = {action: [{kind: name} | ({"caches": caches} if caches else {}) for kind, name in targets]}
    with Service(arguments.service, arguments.token_file) as service:
        if action in RULES:
            before = service.call("GET", path)
            service.call("POST", path, body)
            _report_lifting(action, targets, before, service.call("GET", path))
        else:
            service.call("POST", path, body)
            show(f"{DONE[action]} {target}{f' at {some(caches)}' if caches else ''}." for target in targets)


def control_caches(arguments: argparse.Namespace) -> None:
    with Service(arguments.service, arguments.token_file) as service:
        service.call("POST", f"{arguments.deployment}/controls", {arguments.command: arguments.caches})
        drained = service.call("GET", f"{arguments.deployment}/controls")["drained"]
    show([f"{arguments.command.capitalize()}ed {some(arguments.caches)}. Drained caches: {some(drained) or 'none'}."])


def _report_lifting(action: str, targets: list[Target], before: dict[str, Any], after: dict[str, Any]) -> None:
    """The service lifts only the exact rule, and takes one that does not exist without complaint."""
    state, fields = RULES[action]
    covered_before, covered_after = _covered(before, fields), _covered(after, fields)
    prefixes, staying = list(after[fields["prefix"]]), []
    for target in targets:
        wider = [prefix for prefix in prefixes if target.kind != "title" and target.name.startswith(prefix)]
        if wider:
            staying.append(f"{target} stays {state} by the prefix {wider[0]}. Lift that with --prefix")
        elif target in covered_after:
            titles = some(list(after[fields["title"]]))
            staying.append(f"{target} stays {state} as a file of a title ({titles}). Lift that with --title")
        elif target in covered_before or (target.kind == "object" and Target("title", target.name) in covered_before):
            show([f"{DONE[action]} {target}."])
        else:
            show([f"Nothing to lift: {target} was not {state}."])
    if staying:
        raise DeclinedError(printable("; ".join(staying)))


def _covered(controls: dict[str, Any], fields: dict[str, str]) -> set[Target]:
    listed = {Target(kind, name) for kind, field in fields.items() for name in controls[field]}
    return listed | {Target(kind, file_of(name)) for kind, name in listed if kind == "object"}
