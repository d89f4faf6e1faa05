"""The memory that a deployment takes, worked out from counts so that it is the same on every machine.

Forgetting goes by these prices, so a change to them changes plans. `benchmarks/limits.py` compares them with a process.
"""

import numpy as np

from forecache.control.names import Names, in_parts, text_bytes
from forecache.control.network import Network
from forecache.control.rules.scope import Scope
from forecache.core.state import State

OBJECT, PAIR, PATH, CELL = 212, 60, 48, 220
# A pending row, and what it adds to a slot's hints for each link of its location.
PREDICTION, HINT = 128, 36
TITLE, TITLE_FILE = 320, 140
# What a cell takes beside that, once read-ahead has a rule to try.
FOLLOWED_CELL = 96


def of_network(network: Network) -> int:
    caches = len(network.caches)
    return (64 << 10) + 8192 * caches + 24 * caches**2 + 1024 * len(network.locations) + 400 * len(network.links)


def of_catalogue(scope: Scope) -> int:
    catalogue = scope.state.catalogue
    entries = catalogue.pair_count * PAIR + catalogue.path_count * PATH + catalogue.cell_count * _of_cell(scope.state)
    return catalogue.object_count * OBJECT + scope.names.text_bytes + entries


def _of_cell(state: State) -> int:
    return CELL + FOLLOWED_CELL * bool(len(state.read_ahead.rules))


def of_prediction(network: Network) -> int:
    return PREDICTION + HINT * network.most_links


def of_pair(network: Network) -> int:
    """At most, with its cells."""
    return PAIR + (PATH + CELL) * network.most_links


def of_titles(scope: Scope) -> int:
    kinds = scope.titles, scope.titles.found
    return sum(len(kind.files) * TITLE + kind.file_count * TITLE_FILE + kind.text_bytes for kind in kinds)


def beside_catalogue(scope: Scope) -> int:
    pending = scope.state.predictions.pending * of_prediction(scope.network)
    return of_network(scope.network) + of_titles(scope) + pending + scope.state.read_ahead.discovery_bytes


def total(scope: Scope) -> int:
    return of_catalogue(scope) + beside_catalogue(scope)


def by_object(state: State, names: Names) -> np.ndarray:
    """They add up to `of_catalogue`."""
    catalogue, count = state.catalogue, state.catalogue.object_count
    pairs, cells = catalogue.pairs[: catalogue.pair_count], catalogue.cells[: catalogue.cell_count]
    sizes = np.empty(count)
    for part in in_parts(count):
        sizes[part] = np.fromiter(map(text_bytes, names.ids[part]), float)
    per_cell = _of_cell(state) + PATH * catalogue.one_cache
    per_pair = PAIR + PATH * (not catalogue.one_cache) * catalogue.locations["link_count"][pairs["location"]]
    sizes += OBJECT + np.bincount(pairs["object"], per_pair, count)
    return sizes + np.bincount(cells["object"], minlength=count) * per_cell
