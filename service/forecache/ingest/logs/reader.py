"""A log's requests, in batches for a deployment."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from forecache.control.events import Requests
from forecache.control.names import Numbered
from forecache.control.network import Network
from forecache.traffic.logs.entry import Entry
from forecache.traffic.logs.formats.registry import Form
from forecache.traffic.logs.lines import Line
from forecache.traffic.logs.parser import Parser
from forecache.traffic.logs.requests import RequestReader, Row


class LogReader(RequestReader):
    """With no `form`, each line's format is found by its content."""

    def __init__(
        self,
        network: Network,
        on_bad_line: Callable[[int, str], None],
        location: int | None,
        *,
        form: Form | None = None,
        **options: Any,
    ):
        sites = {name.casefold(): index for name, index in network.locations.items()}
        super().__init__(network.config.log_ids.rule, on_bad_line, location, sites=sites, **options)
        self.network, self.form = network, form

    def scratch(self) -> "LogReader":
        """One that reads alike, and leaves no trace in this one."""
        return LogReader(self.network, lambda *_: None, self.location, form=self.form, needs_time=self.needs_time)

    def rows(self, lines: Iterable[tuple[int, Any]], parse: Callable[[Any], Entry]) -> Iterator[Row]:
        sift = self.form.sift if self.form else None
        return super().rows(lines, (lambda line: sift(parse(line))) if sift else parse)

    def batches(self, lines: Iterable[tuple[int, Line]], size: int) -> Iterator[Requests]:
        for piece in self.in_pieces(self.rows(lines, Parser(self.form).parse), lambda: size):
            batch = self.finish(piece)
            batch.objects = list(batch.objects)
            yield batch

    def in_pieces(self, rows: Iterator[Row], room: Callable[[], int]) -> Iterator[Requests]:
        while piece := list(islice(rows, room())):
            yield self._as_requests(piece)

    def _as_requests(self, rows: list[Row]) -> Requests:
        objects, locations, times, hits, hints, _, ttls, revalidated = zip(*rows, strict=True)
        return Requests(
            Numbered(self.ids, np.array(objects)),
            np.array(locations, np.int32),
            time=np.array(times, float),
            observed=np.array(hits, np.int8),
            logged=True,
            next=list(hints) if any(hints) else None,
            ttl=None if np.isnan(ttl := np.array(ttls)).all() else ttl,
            revalidated=np.array(revalidated, np.int8) if any(revalidated) else None,
        )

    def finish(self, batch: Requests) -> Requests:
        """A batch gives each object one size, the best known at its end, because a change restarts the regret."""
        assert isinstance(batch.objects, Numbered)
        self.tally.requests += len(batch.objects)
        batch.size = np.frombuffer(self.size)[batch.objects.numbers]
        return batch
