"""One replay, from files to figures."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from forecache.control.config import Deployment
from forecache.control.network import Network
from forecache.errors import InputError
from forecache.ingest import files
from forecache.ingest.collection import collect
from forecache.ingest.faults import Faults
from forecache.replay import shield
from forecache.replay.lru_disk import lru_disk
from forecache.replay.nginx import with_nginx
from forecache.replay.options import INPUTS, Options, deployments
from forecache.replay.player import Figures, Player
from forecache.replay.reading.kinds import Layout
from forecache.replay.side_inputs import SideInputs
from forecache.replay.study import Study
from forecache.replay.trace import Stretch, Trace, Watcher, in_slots
from forecache.replay.verdict.causes import likely_cause
from forecache.replay.verdict.comparison import Comparison
from forecache.replay.verdict.fit import Fit, measure_fit
from forecache.replay.verdict.judging import Verdict, judge, withhold
from forecache.replay.verdict.reading import describe_reading, describe_skipped
from forecache.replay.verdict.scores import total_of
from forecache.replay.verdict.timing import why_untimed
from forecache.runtime.warmup import compiling_aside
from forecache.traffic.logs.columns import parse_columns


@dataclass
class Outcome:
    results: dict[str, Figures]
    notes: list[str]
    # For an access log, what there is to gain.
    verdict: Verdict | None
    objective: str


def replay(options: Options, progress: Callable[[float], None] = lambda _: None) -> Outcome:
    with ExitStack() as stack:
        # Reading makes millions of short lists and no cycles. Looking for cycles would take half the run.
        if gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        given = [options.trace, *options.more_traces]
        parts = collect(given, stack)
        name = "standard input" if str(options.trace) == "-" else str(options.trace)
        name += f" and {len(options.more_traces):,} more" if options.more_traces else ""
        inputs: dict[str, Any] = {
            role: stack.enter_context(files.rereadable(path)) for role in INPUTS if (path := getattr(options, role))
        }
        options, sift, nginx_notes = with_nginx(replace(options, **inputs), [part.name for part in parts])
        if options.shield:
            options.policies = options.policies or list(shield.POLICIES)
            # So that a fault of the deployment's own is not put down to the shield.
            deployments(replace(options, shield=None), timed=options.verdict)
        configs = deployments(options, timed=options.verdict)
        if options.plans and len(configs) > 1:
            raise InputError("--plans takes one policy")
        plans, page = (
            stack.enter_context(files.output(path, [*inputs.values(), *given, *(part.path for part in parts)]))
            if path
            else None
            for path in (options.plans, options.report)
        )
        network = Network(next(iter(configs.values())))
        layout = Layout(options.format, parse_columns(options.columns) if options.columns else {}, sift)
        trace = Trace(parts, name, network, options.limit, located=options.deployment is not None, layout=layout)
        if trace.kind == "table" and (options.ids or options.slice or options.nginx_conf):
            flags = "--nginx-conf is" if options.nginx_conf else "--drop, --ids and --slice are"
            raise InputError(f"{flags} for access logs, but {name} is a table, whose ids stay as written")
        configs, timing_notes = _settle_timing(options, trace, configs)
        # Counting a fractional plan's fills is slow, unless its slots are long.
        countable = all(config.is_whole or config.slot.seconds for config in configs.values())
        judged = options.verdict and not options.shield and trace.kind == "log" and (countable or bool(page))
        stack.enter_context(compiling_aside("step"))
        asked = {
            name: Player(name, config, plans, counts_fills=judged or bool(page or options.shield))
            for name, config in configs.items()
        }
        comparison = Comparison(asked) if judged else None
        predicted = bool(options.predictions) or options.follow is not None
        study = Study(asked, comparison.rivals if comparison else {}, trace, predicted=predicted) if page else None
        watchers = [watcher for watcher in (comparison, study) if watcher]
        players = dict.fromkeys([*asked.values(), *(player for watcher in watchers for player in watcher.players)])
        bare = _without_shield(options, trace)
        notes = _play(options, trace, [*players, *bare], watchers, progress)
        results = {policy: player.finish() for policy, player in asked.items()}
        for player in bare:
            results[player.policy] = shield.beside(results[player.policy], player.finish(hindsight=False))
            notes.append(shield.describe_saving(player.policy, results[player.policy]))
        is_checked = (options.verdict or page) and not options.shield
        fit, withheld = _check_model(options, trace, results, progress) if is_checked else (None, None)
        verdict = withheld or (judge(comparison.finish(), fit) if comparison else None)
        notes += [str(fit)] if fit and not verdict else []
        outcome = _describe(options, trace, results, [*nginx_notes, *notes, *timing_notes], verdict)
        if study and page:
            # Only a report should wait for matplotlib.
            from forecache.replay.report import render, render_withheld

            title = options.trace.name if name == str(options.trace) else name
            if withheld:
                page.write(render_withheld(title, outcome.notes, withheld).encode())
            else:
                findings = study.finish()
                disk = lru_disk(findings, lambda lrus: _play(options, trace, lrus, [], progress))
                page.write(render(findings, disk, title, outcome.notes, outcome.verdict).encode())
    return outcome


def _without_shield(options: Options, trace: Trace) -> list[Player]:
    if not options.shield:
        return []
    configs = deployments(
        replace(options, shield=None), timed=options.verdict and bool(trace.network.config.slot.seconds)
    )
    return [Player(name, config, counts_fills=True) for name, config in configs.items()]


def _check_model(
    options: Options, trace: Trace, results: dict[str, Figures], progress: Callable[[float], None]
) -> tuple[Fit | None, Verdict | None]:
    """The fit to a log's cache statuses, if it has any; and what is said in place of a verdict if that is poor."""
    if not (trace.log and total_of(next(iter(results.values())), "compared")):
        return None, None
    refit = partial(measure_fit, trace, partial(_play, options, progress=progress))
    fit = refit()
    return fit, withhold(fit, likely_cause(fit, refit)) if fit and not fit.holds else None


def _settle_timing(
    options: Options, trace: Trace, configs: dict[str, Deployment]
) -> tuple[dict[str, Deployment], list[str]]:
    """Take back the service's slots from a table, and from a log that cannot be played by its times."""
    notes: list[str] = []
    if options.verdict and trace.kind == "log" and trace.network.config.slot.seconds:
        notes += filter(None, [why_untimed(trace)])
    if options.verdict and (trace.kind != "log" or notes):
        configs = deployments(options)
        trace.network = Network(next(iter(configs.values())))
    if options.fill_seconds and not trace.network.config.slot.seconds:
        notes.append("--fill-seconds has no effect, because the slots are not in seconds. Add --slot 10s.")
    return configs, notes


def _describe(
    options: Options, trace: Trace, results: dict[str, Figures], notes: list[str], verdict: Verdict | None
) -> Outcome:
    if trace.log:
        notes = [*describe_reading(trace.log, trace.name, has_sizes=options.objects is not None), *notes]
    if options.follow is not None:
        notes.append(f"The recommender is simulated: it names the true request with probability {options.follow:g}.")
        results = {policy: found | {"simulated_follow": options.follow} for policy, found in results.items()}
    return Outcome(results, notes, verdict, trace.network.config.objective)


def _play(
    options: Options,
    trace: Trace,
    players: list[Player],
    watchers: Sequence[Watcher],
    progress: Callable[[float], None],
) -> list[str]:
    """Returns a note for each file that had bad lines. Unless they may be skipped, it reads on only to count them."""
    side = SideInputs(options, trace)
    faults, started = [Faults(trace.name), *side.faults], False
    marks = np.concatenate([[], *(watcher.marks for watcher in watchers)])
    fatal: list[Faults] = []
    if not options.skip_bad_lines:
        # A real log nearly always has a bad line or two. A table with one was probably made wrongly.
        fatal = side.faults if trace.kind == "log" else faults
    for whole in in_slots(trace.requests(faults[0], progress), trace.network.config.slot):
        if any(fault.count for fault in fatal):
            continue
        for stretch in _cut(whole, marks):
            before = side.before(stretch)
            for player in players:
                if not started:
                    player.start(stretch, side.declared)
                player.play(stretch, before)
            started = True
            for watcher in watchers:
                watcher.look(stretch)
    notes = [str(fault) for fault in faults if fault.count]
    for fault in fatal:
        if fault.count:
            raise InputError(f"{fault}. --skip-bad-lines goes on without them")
    if not started:
        skipped = [f"Skipped {describe_skipped(trace.log)}"] if trace.log and trace.log.tally.skipped else []
        raise InputError(". ".join([notes[0] if notes else f"{trace.name} has no requests", *skipped]))
    return [*notes, *trace.notes, *side.lookalikes.notes]


def _cut(stretch: Stretch, marks: np.ndarray) -> Iterator[Stretch]:
    """Split a stretch at the end of each slot that holds a marked row."""
    marked = np.searchsorted(stretch.row, marks[(marks >= stretch.row[0]) & (marks <= stretch.row[-1])])
    ends = np.searchsorted(stretch.slot, stretch.slot[marked], side="right")
    for start, end in pairwise(np.unique([0, *ends, len(stretch.row)]).tolist()):
        yield stretch.part(slice(start, end)) if len(ends) else stretch
