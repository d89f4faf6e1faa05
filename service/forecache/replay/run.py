"""One replay, from files to figures."""

import gc
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from forecache.control.intake import check_hourly_prices, read_objects
from forecache.control.network import Network
from forecache.errors import InputError
from forecache.ingest.faults import Faults
from forecache.ingest.tables import read_file
from forecache.replay.options import INPUTS, Options, deployments
from forecache.replay.player import Player, Timed
from forecache.replay.recommenders import FromFile, Simulated
from forecache.replay.schedules import Schedule, read_links, read_prices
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
        files = {role: stack.enter_context(_rereadable(path)) for role in INPUTS if (path := getattr(options, role))}
        options = replace(options, **files)  # type: ignore[arg-type]
        configs = deployments(options)
        if options.plans and len(configs) > 1:
            raise InputError("--plans takes one policy")
        network = Network(next(iter(configs.values())))
        trace = Trace(options.trace, name, network, options.limit, located=options.deployment is not None)
        faults = [Faults(name)]
        feeds = list(_feeds(options, trace, faults))
        declared = []
        if options.objects:
            faults.append(Faults(str(options.objects)))
            declared = [
                read_objects(batch) for batch in read_file(options.objects, ["object"], ["size", "utility"], faults[-1])
            ]
        plans = stack.enter_context(_output(options.plans, options)) if options.plans else None
        size = options.trace.stat().st_size if options.trace.is_file() else 0
        batches = trace.requests(faults[0], lambda done: progress(done / max(size, 1)))

        players: dict[str, Player] = {}
        for stretch in in_slots(batches, network.config.slot):
            if options.skip_bad_lines or not any(fault.count for fault in faults):
                before: list[Timed] = [timed for feed in feeds for timed in feed.before(stretch)]
                if not players:
                    start = 0.0 if stretch.requests.time is None else stretch.requests.time[0]
                    players = {policy: Player(config, start, plans) for policy, config in configs.items()}
                    before = [*((event, np.ones(len(event.objects), int)) for event in declared), *before]
                for player in players.values():
                    player.play(stretch, before)
        notes = [str(fault) for fault in faults if fault.count]
        if notes and not (options.skip_bad_lines and players):
            raise InputError(notes[0] + ("" if options.skip_bad_lines else ". --skip-bad-lines goes on without them"))
        if not players:
            raise InputError(f"{name} has no requests")
        results = {policy: player.finish() for policy, player in players.items()}
    if options.follow is not None:
        notes.append(f"The recommender is simulated: it names the true request with probability {options.follow:g}.")
        results = {policy: found | {"simulated_follow": options.follow} for policy, found in results.items()}
    return Outcome(results, notes)


def _feeds(options: Options, trace: Trace, faults: list[Faults]) -> Iterator[FromFile | Simulated | Schedule]:
    """Everything that has something to say before a slot."""

    def faults_of(path: Path) -> Faults:
        faults.append(Faults(str(path)))
        return faults[-1]

    if options.prices:
        if hourly := options.prices_per == "gb_hour":
            check_hourly_prices(trace.network)
        yield read_prices(options.prices, trace.network, hourly, faults_of(options.prices))
    if options.links:
        yield read_links(options.links, trace.network, faults_of(options.links))
    if options.predictions:
        yield FromFile(options.predictions, trace, faults_of(options.predictions))
    if options.follow is not None:
        yield Simulated(options.follow, options.seed, trace)


@contextmanager
def _rereadable(path: Path) -> Iterator[Path]:
    """A pipe is copied to a temporary file, since its content is sniffed and may be read twice."""
    if str(path) != "-" and not path.is_fifo():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input")
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield copy


@contextmanager
def _output(path: Path, options: Options) -> Iterator[IO[bytes]]:
    """A file that replaces the old one only when the replay has succeeded."""
    inputs = [getattr(options, role) for role in INPUTS]
    if path.resolve() in [given.resolve() for given in inputs if given]:
        raise InputError(f"{path} is one of the inputs; write to another file")
    is_special = path.is_symlink() or (path.exists() and not path.is_file())
    draft = path if is_special else path.with_name(f".{path.name}.partial")
    try:
        with draft.open("wb") as file:
            yield file
        if not is_special:
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not is_special and draft.exists():
            draft.unlink()
