"""Everything that a replay is told besides its trace."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from forecache.control import events
from forecache.control.intake.checks import check_hourly_prices
from forecache.control.intake.columns import select
from forecache.control.intake.rows import read_objects
from forecache.control.titles import Rendition, declare
from forecache.ingest.faults import Faults
from forecache.ingest.tables import read_file
from forecache.replay.lookalikes import Lookalikes
from forecache.replay.options import Options
from forecache.replay.player import Timed
from forecache.replay.recommenders import FromFile, Simulated
from forecache.replay.schedules import Schedule, read_links, read_prices
from forecache.replay.trace import Stretch, Trace


class SideInputs:
    def __init__(self, options: Options, trace: Trace):
        self.faults: list[Faults] = []
        self.lookalikes = Lookalikes()
        # What applies before the first slot.
        self.declared: list[events.Event] = []
        if options.objects:
            batches = read_file(
                options.objects, ["object"], ["size", "utility", "ttl"], self._faults_of(options.objects)
            )
            for event in map(read_objects, batches):
                self.declared.append(event)
                self.lookalikes.add(str(options.objects), event.objects)
        if options.titles:
            self.declared.append(self._read_titles(options.titles))
        self._feeds = list(self._open_feeds(options, trace))

    def before(self, stretch: Stretch) -> list[Timed]:
        self.lookalikes.compare(stretch.requests.objects)
        return [timed for feed in self._feeds for timed in feed.before(stretch)]

    def _faults_of(self, path: Path) -> Faults:
        self.faults.append(Faults(str(path)))
        return self.faults[-1]

    def _read_titles(self, path: Path) -> events.Titles:
        # By title, then by rendition, which is "" where none is named.
        titles: dict[str, dict[str, dict[str, float]]] = {}
        for batch in read_file(path, ["title", "object"], ["weight", "rendition"], self._faults_of(path)):
            weights = batch.numbers("weight", 1)
            columns = (
                batch.ids("title"),
                batch.columns.get("rendition", [""] * batch.length),
                batch.ids("object"),
                [1.0] * batch.length if weights is None else weights.tolist(),
            )
            for title, rendition, name, weight in zip(*select(batch.good(), *columns), strict=True):
                titles.setdefault(title, {}).setdefault(rendition or "", {})[name] = weight
        listed = {title: parts[""] for title, parts in titles.items() if parts.keys() == {""}}
        event = declare(listed, {title: _renditions(parts) for title, parts in titles.items() if title not in listed})
        self.lookalikes.add(str(path), chain(event.files, *event.files.values()))
        return event

    def _open_feeds(self, options: Options, trace: Trace) -> Iterator[FromFile | Simulated | Schedule]:
        if options.prices:
            if hourly := options.prices_per == "gb_hour":
                check_hourly_prices(trace.network)
            yield read_prices(options.prices, trace.network, hourly, self._faults_of(options.prices))
        if options.links:
            yield read_links(options.links, trace.network, self._faults_of(options.links))
        if options.predictions:
            predictions = FromFile(options.predictions, trace, self._faults_of(options.predictions))
            self.lookalikes.add(str(options.predictions), predictions.objects)
            yield predictions
        if options.follow is not None:
            yield Simulated(options.follow, options.seed, trace)


def _renditions(parts: dict[str, dict[str, float]]) -> list[Rendition]:
    """Starts are shared in proportion to each rendition's largest weight. Every start plays the files of none."""
    weights = {name: max(files.values()) for name, files in parts.items() if name}
    total = sum(weights.values()) or 1.0
    return [Rendition(list(files), weights[name] / total if name else 1.0) for name, files in parts.items()]
