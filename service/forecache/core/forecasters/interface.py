"""What `auto` asks of a forecaster. It learns on the requests that reach each cache, as `counts` sums them up."""

from importlib import import_module

from forecache.core.engine.interfaces import Interface, compiled
from forecache.core.forecasters.counts import RequestCounts
from forecache.core.forecasters.registry import FORECASTERS
from forecache.core.model.catalogue import Catalogue

MODULES = {name: import_module(f"{__package__}.{name}") for name in FORECASTERS}


class Forecaster(Interface, implementations=MODULES.values()):
    @compiled
    def chance(self, counts: RequestCounts, catalogue: Catalogue, cell: int, cache: int) -> float:
        """That one of the cache's coming requests is for the cell, as of the start of the slot. It changes nothing."""
        return 0.0

    @compiled
    def explain(self, counts: RequestCounts, cell: int, cache: int, unassigned: float, assigned: float) -> float:
        """The likelihood of a cell's first request in a slot, before that is counted.

        The sources gave it `assigned`, and left `unassigned` of all probability to the forecaster.
        """
        return 0.0

    @compiled
    def record(self, counts: RequestCounts, catalogue: Catalogue, cell: int, cache: int) -> None:
        """A request has just been counted."""

    @compiled
    def close_slot(self, counts: RequestCounts, catalogue: Catalogue, cache: int, fitting: float) -> float:
        """Returns the number of requests that it learned from. About `fitting` objects fit in the cache."""
        return 0.0
