"""Lays a configuration out in the core's tables, and keeps room in them for what comes."""

from collections.abc import Sequence

import numpy as np

from forecache import limits
from forecache.control.intake.columns import flush
from forecache.control.names import Names
from forecache.control.network import Network, salt_of
from forecache.control.traits import note_traits
from forecache.core import step
from forecache.core.budgets import frontier
from forecache.core.model.catalogue import NONE, Catalogue, index_pairs, rehash
from forecache.core.model.controls import MINUTES_IN_A_DAY
from forecache.core.planning.ranking import RADIX
from forecache.core.policies.auto.fleet import list_popular
from forecache.core.state import State

# Room is reserved for the worst case, in which every row is a new pair; small batches keep that small.
ROWS_AT_A_TIME = 16_384
HASHED_FROM_LOCATIONS = 5


def new_state(network: Network) -> State:
    state, caches = State(), len(network.caches)
    state.reserve(
        **{"cache": caches, "cache²": caches**2},
        location=len(network.locations),
        link=len(network.links),
        stream=caches + 1,
        once=1,
        byte=RADIX,
        minute=MINUTES_IN_A_DAY,
        resident=1,
        frontier=(frontier.MOST_ROWS + 1) * caches,
    )
    catalogue = state.catalogue
    catalogue.one_cache = network.is_one_cache
    catalogue.is_fleet, catalogue.has_tiers = network.is_fleet, bool(network.parents)
    catalogue.caches["parent"] = [
        network.caches.get(network.parents.get(name, ""), NONE) + 1 for name in network.caches
    ]
    catalogue.caches["salt"] = [salt_of(name) for name in network.caches]
    catalogue.links["cache"] = [network.caches[cache] for _, cache in network.links]
    starts = np.array([network.locations[location] for location, _ in network.links], int)
    counts = np.bincount(starts, minlength=len(network.locations))
    catalogue.locations["link_count"], catalogue.locations["first_link"] = counts, np.cumsum(counts) - counts
    catalogue.links["utility"] = state.utilities.upcoming[:] = flush(list(network.utilities.values()))
    add_sources(state, 0)
    state.weights.experts["present"][0] = state.auto.review_due = True
    state.learner.tracker.scale = 1.0
    state.slot = state.ledger.since_slot = 1
    return state


def add_sources(state: State, count: int) -> None:
    """Room for that many sources. Each is also an expert, beside the cautious one."""
    known, experts = len(state.predictions.sources), max(count + 1, 2)
    state.reserve(source=count, expert=experts, **{"expert·cache": experts * len(state.catalogue.caches)})
    state.predictions.sources["first_row"][known:] = NONE


def make_room_for_predictions(state: State, incoming: int) -> None:
    pending, catalogue = state.predictions, state.catalogue
    rows = pending.row_count + incoming
    _make_room(state, "prediction", len(pending.rows), rows)
    proposals = min(rows * len(catalogue.caches), len(pending.sources) * catalogue.cell_count)
    _make_room(state, "proposal", len(state.policy.xc.shares), proposals if state.weights.by_source else 0)


def _make_room(state: State, dimension: str, have: int, need: int) -> None:
    if need > have:
        state.reserve(**{dimension: need + need // 2 + 16})


def add_objects(state: State, salts: np.ndarray) -> None:
    catalogue = state.catalogue
    start, end = catalogue.object_count, catalogue.object_count + len(salts)
    _make_room(state, "object", len(catalogue.objects), end)
    fresh = catalogue.objects[start:end]
    fresh["salt"], fresh["first_pair"], fresh["first_cell"] = salts, NONE, NONE
    catalogue.object_count = end


def find_objects(state: State, names: Names, objects: Sequence[str]) -> np.ndarray:
    """Each object's index. Those that are new are added."""
    indices = names.indices(objects)
    if fresh := names.ids[state.catalogue.object_count :]:
        add_objects(state, np.fromiter(map(salt_of, fresh), np.uint64, len(fresh)))
        # A baseline forecasts nothing, and never gives way to a policy.
        if not state.baseline.plays:
            note_traits(state, fresh)
    return indices


def find_pairs(state: State, objects: np.ndarray, locations: np.ndarray) -> np.ndarray:
    catalogue, pairs = state.catalogue, np.empty(len(objects), np.int32)
    most_links = int(catalogue.locations["link_count"].max())
    most_cells = most_links * (limits.TIERS if catalogue.has_tiers else 1) + catalogue.is_fleet
    for start in range(0, len(objects), ROWS_AT_A_TIME):
        part = slice(start, start + ROWS_AT_A_TIME)
        rows = len(pairs[part])
        _make_room(state, "pair", len(catalogue.pairs), catalogue.pair_count + rows)
        _make_room(state, "path", len(catalogue.paths), catalogue.path_count + rows * most_links)
        _make_room(state, "cell", len(catalogue.cells), catalogue.cell_count + rows * most_cells)
        _make_room_in_hashes(catalogue, catalogue.pair_count + rows, catalogue.cell_count + rows * most_cells)
        index_pairs(catalogue, objects[part].astype(np.int32), locations[part].astype(np.int32), pairs[part])
    _make_room(state, "resident", len(state.shadows.rows), catalogue.cell_count + 1)
    if state.projects:
        state.learner.tracker.active_set.make_room(catalogue.caches["cell_count"])
    return pairs


def _make_room_in_hashes(catalogue: Catalogue, pairs: int, cells: int) -> None:
    """They are at most half full."""
    is_full = 2 * pairs > len(catalogue.hashed_pairs) or 2 * cells > len(catalogue.hashed_cells)
    if is_full and len(catalogue.locations) >= HASHED_FROM_LOCATIONS:
        catalogue.hashed_pairs = np.zeros(2 << pairs.bit_length(), np.int32)
        catalogue.hashed_cells = np.zeros(2 << cells.bit_length(), np.int32)
        rehash(catalogue)


def spread_popular(state: State, pairs: np.ndarray) -> None:
    """The core cannot make cells. So what a fleet asks for often gets one at each edge, where it may compete."""
    items = np.empty(len(pairs), np.int32)
    if count := list_popular(state, pairs.astype(np.int32), items):
        places = len(state.catalogue.locations)
        find_pairs(state, np.repeat(np.sort(items[:count]), places), np.tile(np.arange(places), count))


def signal(state: State, kind: int, indices: Sequence[int] | np.ndarray = (0,)) -> None:
    """Run an event that carries nothing but its kind, once for each index."""
    events = np.zeros(len(indices), step.EVENT)
    events["kind"], events["index"] = kind, indices
    make_room_for_predictions(state, 0)
    step.run(state, events, False)
