"""One replay, from files to figures."""

import gc
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from forecache.control.network import Network
from forecache.errors import InputError
from forecache.ingest import files
from forecache.ingest.faults import Faults
from forecache.replay.options import INPUTS, Options, deployments
from forecache.replay.player import Player
from forecache.replay.side_inputs import SideInputs
from forecache.replay.study import Study
from forecache.replay.trace import Trace, in_slots


@dataclass
class Outcome:
    results: dict[str, dict[str, Any]]
    notes: list[str]


def replay(options: Options, progress: Callable[[float], None] = lambda _: None) -> Outcome:
    with ExitStack() as stack:
        # Reading makes millions of short lists and no cycles. Looking for cycles would take half the run.
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        name = "standard input" if str(options.trace) == "-" else str(options.trace)
        inputs: dict[str, Any] = {
            role: stack.enter_context(files.rereadable(path)) for role in INPUTS if (path := getattr(options, role))
        }
        options = replace(options, **inputs)
        configs = deployments(options)
        if options.plans and len(configs) > 1:
            raise InputError("--plans takes one policy")
        plans, page = (
            stack.enter_context(files.output(path, inputs.values())) if path else None
            for path in (options.plans, options.report)
        )
        network = Network(next(iter(configs.values())))
        trace = Trace(options.trace, name, network, options.limit, located=options.deployment is not None)
        players = {policy: Player(policy, config, plans, counts_fills=bool(page)) for policy, config in configs.items()}
        study = Study(players, trace) if page else None
        notes = _play(options, trace, study.players if study else list(players.values()), study, progress)
        results = {policy: player.finish() for policy, player in players.items()}
        if options.follow is not None:
            notes.append(
                f"The recommender is simulated: it names the true request with probability {options.follow:g}."
            )
            results = {policy: found | {"simulated_follow": options.follow} for policy, found in results.items()}
        if study and page:
            from forecache.replay.report import render

            page.write(
                render(study.finish(), options.trace.name if name == str(options.trace) else name, notes).encode()
            )
    return Outcome(results, notes)


def _play(
    options: Options, trace: Trace, players: list[Player], study: Study | None, progress: Callable[[float], None]
) -> list[str]:
    """Returns a note for each file that had bad lines. Unless they may be skipped, it reads on only to count them."""
    side, size = SideInputs(options, trace), max(options.trace.stat().st_size if options.trace.is_file() else 0, 1)
    faults, started = [Faults(trace.name), *side.faults], False
    for whole in in_slots(trace.requests(faults[0], lambda done: progress(done / size)), trace.network.config.slot):
        if any(fault.count for fault in faults) and not options.skip_bad_lines:
            continue
        for stretch in study.cut(whole) if study else [whole]:
            before = side.before(stretch)
            for player in players:
                if not started:
                    player.start(stretch, side.declared)
                player.play(stretch, before)
            started = True
            if study:
                study.look(stretch)
    notes = [str(fault) for fault in faults if fault.count]
    if notes and not (options.skip_bad_lines and started):
        raise InputError(notes[0] + ("" if options.skip_bad_lines else ". --skip-bad-lines goes on without them"))
    if not started:
        raise InputError(f"{trace.name} has no requests")
    return notes
