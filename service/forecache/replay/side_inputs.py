"""Everything that a replay is told besides its trace."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from forecache.control import events
from forecache.control.intake.checks import check_hourly_prices
from forecache.control.intake.columns import select
from forecache.control.intake.rows import read_objects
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
            batches = read_file(options.objects, ["object"], ["size", "utility"], self._faults_of(options.objects))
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
        titles: dict[str, dict[str, float]] = {}
        for batch in read_file(path, ["title", "object"], ["weight"], self._faults_of(path)):
            weights = batch.numbers("weight", 1)
            columns = (
                batch.ids("title"),
                batch.ids("object"),
                [1.0] * batch.length if weights is None else weights.tolist(),
            )
            for title, name, weight in zip(*select(batch.good(), *columns), strict=True):
                titles.setdefault(title, {})[name] = weight
        self.lookalikes.add(str(path), chain(titles, *titles.values()))
        return events.Titles(titles)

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
