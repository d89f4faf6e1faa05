"""One replay, from files to figures."""

import gc
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from forecache.control.network import Network
from forecache.errors import InputError
from forecache.ingest import files
from forecache.ingest.column_map import parse_columns
from forecache.ingest.faults import Faults
from forecache.ingest.logs.formats.registry import chosen_format
from forecache.replay.options import INPUTS, Options, deployments
from forecache.replay.player import Figures, Player
from forecache.replay.side_inputs import SideInputs
from forecache.replay.study import Study
from forecache.replay.trace import Trace, in_slots
from forecache.replay.verdict import describe_reading, describe_skipped, judge
from forecache.runtime.warmup import compiling_aside


@dataclass
class Outcome:
    results: dict[str, Figures]
    notes: list[str]
    # For an access log, what there is to gain.
    verdict: list[str]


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
        form = chosen_format(options.format, parse_columns(options.columns) if options.columns else None)
        trace = Trace(options.trace, name, network, options.limit, located=options.deployment is not None, form=form)
        if trace.kind == "table" and (options.ids or options.slice):
            raise InputError(f"--ids and --slice are for access logs, but {name} is a table, whose ids stay as written")
        players = {policy: Player(policy, config, plans, counts_fills=bool(page)) for policy, config in configs.items()}
        stack.enter_context(compiling_aside("step"))
        predicted = bool(options.predictions) or options.follow is not None
        study = Study(players, trace, predicted=predicted) if page else None
        notes = _play(options, trace, study.players if study else list(players.values()), study, progress)
        results = {policy: player.finish() for policy, player in players.items()}
        outcome = _describe(options, trace, results, notes)
        if study and page:
            # Only a report should wait for matplotlib.
            from forecache.replay.report import render

            title = options.trace.name if name == str(options.trace) else name
            page.write(render(study.finish(), title, outcome.notes).encode())
    return outcome


def _describe(options: Options, trace: Trace, results: dict[str, Figures], notes: list[str]) -> Outcome:
    verdict: list[str] = []
    if trace.log:
        notes = [*describe_reading(trace.log, trace.name, has_sizes=options.objects is not None), *notes]
        told_more = bool(options.predictions or options.objects) or options.follow is not None
        verdict += judge(results, trace.network.config, trace.log, told_more=told_more)
    if options.follow is not None:
        notes.append(f"The recommender is simulated: it names the true request with probability {options.follow:g}.")
        results = {policy: found | {"simulated_follow": options.follow} for policy, found in results.items()}
    return Outcome(results, notes, verdict)


def _play(
    options: Options, trace: Trace, players: list[Player], study: Study | None, progress: Callable[[float], None]
) -> list[str]:
    """Returns a note for each file that had bad lines. Unless they may be skipped, it reads on only to count them."""
    side = SideInputs(options, trace)
    size = max(options.trace.stat().st_size if options.trace.is_file() else 0, 1)
    faults, started = [Faults(trace.name), *side.faults], False
    fatal: list[Faults] = []
    if not options.skip_bad_lines:
        # A real log nearly always has a bad line or two. A table with one was probably made wrongly.
        fatal = side.faults if trace.kind == "log" else faults
    for whole in in_slots(trace.requests(faults[0], lambda done: progress(done / size)), trace.network.config.slot):
        if any(fault.count for fault in fatal):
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
    for fault in fatal:
        if fault.count:
            raise InputError(f"{fault}. --skip-bad-lines goes on without them")
    if not started:
        skipped = [f"Skipped {describe_skipped(trace.log)}"] if trace.log and trace.log.tally.skipped else []
        raise InputError(". ".join([notes[0] if notes else f"{trace.name} has no requests", *skipped]))
    return [*notes, *side.lookalikes.notes]
