"""What a location would hit now. It follows `core.scoring.serving`, for many objects at once, and changes nothing."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from forecache import limits
from forecache.control.controller import Controller
from forecache.control.intake.bodies import AvailabilityBody
from forecache.control.slices import Slices
from forecache.control.titles import OPENING_SLICES, Locate
from forecache.core.baselines.queues import OUTSIDE
from forecache.core.model.catalogue import NONE
from forecache.core.model.routing import mix
from forecache.core.planning.shadows import PUBLISHED
from forecache.core.planning.stages import FIXED
from forecache.core.planning.timeline import CHANGES_KEPT, INSTANT
from forecache.core.state import State
from forecache.errors import InputError
from forecache.traffic.ids import SLICE


class Copies(NamedTuple):
    """A row for each object, and a column for each cache: the share that its plan has filled, and that would hit."""

    filled: np.ndarray
    hit: np.ndarray


def availability(controller: Controller, asked: AvailabilityBody, now: float) -> dict[str, Any]:
    state, location = controller.state, controller.location_index(asked.location)
    ids = list(dict.fromkeys(asked.objects))
    objects, weights, counts = _objects_of(controller, ids, _locator(controller, asked.source))
    items = np.array([controller.names.get(name, NONE) for name in objects], int)
    hit, known = np.zeros(len(items)), items != NONE
    # Only slots in seconds have a clock. Otherwise it is as late as the last request said.
    now = max(now, state.expiry.now) if state.slot_seconds else state.expiry.now
    hit[known] = _hit_shares(state, items[known], location, now)
    row = np.repeat(np.arange(len(ids)), counts)
    held, whole = np.bincount(row, hit * weights, len(ids)), np.bincount(row, weights, len(ids))
    shares = np.divide(held, whole, out=np.zeros(len(ids)), where=whole > 0)
    return {"cached": dict(zip(ids, shares.tolist(), strict=True))}


def _locator(controller: Controller, source: str | None) -> Locate:
    """Where only one source has a URL, the ids are taken for its items."""
    with_urls = controller.network.item_urls
    return controller.locator(next(iter(with_urls)) if source is None and len(with_urls) == 1 else source)


def _objects_of(controller: Controller, ids: list[str], locate: Locate) -> tuple[list[str], list[float], list[int]]:
    """The objects that stand for the ids, their weights, and how many each id has."""
    titles, slices = controller.titles, controller.scope.slices if controller.config.log_ids.slice_bytes else None
    if not (slices or locate) and titles.files.keys().isdisjoint(ids):
        return ids, [1.0] * len(ids), [1] * len(ids)
    objects: list[str] = []
    weights: list[float] = []
    counts = []
    for name in ids:
        files, before = titles.opening(name, locate), len(objects)
        if slices:
            for file, share in files.items():
                parts = _slices_of(
                    slices, file, opening=titles.is_in_order(name, locate if name not in files else None)
                )
                objects += parts
                weights += [share / len(parts)] * len(parts)
                _check_count(len(objects))
        else:
            _check_count(before + len(files))
            objects += files
            weights += files.values()
        counts.append(len(objects) - before)
    return objects, weights, counts


def _slices_of(slices: Slices, file: str, *, opening: bool) -> list[str]:
    if opening and slices.count(file) > OPENING_SLICES:
        return [f"{file}{SLICE}{n}" for n in range(OPENING_SLICES)]
    return list(slices.of(file))


def _check_count(count: int) -> None:
    if count > limits.AVAILABILITY_FILES:
        raise InputError(f"objects: they stand for more than the limit of {limits.AVAILABILITY_FILES} files and slices")


def _hit_shares(state: State, items: np.ndarray, location: int, now: float) -> np.ndarray:
    catalogue = state.catalogue
    first, count = catalogue.locations[["first_link", "link_count"]][location].item()
    links = catalogue.links[first : first + count]
    reached = catalogue.caches[links["cache"]]
    links = links[(reached["capacity"] > 0) & ~reached["drained"] & ~links["bypassed"]]
    if not (len(links) and len(items)):
        return np.zeros(len(items))
    edges = links["cache"]
    paths = [list(_tiers(state, edge)) for edge in edges.tolist()]
    caches = list(dict.fromkeys(chain(edges.tolist(), *paths)))
    filled, hit = _copies(state, items, caches, now)
    if not state.plan.whole:
        return np.minimum(hit.sum(axis=1), 1.0)
    if len(edges) == 1:
        return hit.max(axis=1)
    # A request passes through the best cache whose plan has it; else the best that has an LRU; else the best.
    fitness = np.where(filled[:, : len(edges)] > 0, 2, _has_lru(state, edges))
    tie = mix(catalogue.objects["salt"][items, None] ^ catalogue.caches["salt"][edges])
    passed = np.lexsort((tie, np.broadcast_to(links["utility"], tie.shape), fitness))[:, -1]
    on_path = np.array([np.isin(caches, path) for path in paths])
    return (hit * on_path[passed]).max(axis=1)


def _tiers(state: State, cache: int) -> Iterator[int]:
    while cache != NONE:
        yield cache
        cache = int(state.catalogue.caches["parent"][cache]) - 1


def _has_lru(state: State, caches: np.ndarray) -> np.ndarray:
    return (state.plan.caches["reactive"][caches] > 0) | state.catalogue.caches["withheld"][caches]


def _copies(state: State, items: np.ndarray, caches: list[int], now: float) -> Copies:
    """A cache that does not follow its plan holds what the shadow LRU does."""
    catalogue, expiry = state.catalogue, state.expiry
    row, cell = _find_cells(state, items, caches)
    item, cache = items[row], catalogue.cells["cache"][cell]
    withheld, planned = catalogue.caches["withheld"][cache], _drafted_share(state, cell)
    filled = np.where(withheld, 0.0, _filled_share(state, cell, planned, now))
    queued = _is_queued(state, cell)
    if state.stage != FIXED and queued.any():
        queued &= (planned > 0) | ~np.isin(cell, [gone for j in caches for gone in _about_to_go(state, j)])
    # What the draft adds is fetched anew, unless the LRU has it.
    is_new = (planned > 0) & (state.plan.cells["share"][cell] == 0) & ~queued
    fetched = np.where(withheld, expiry.cells["lru_fetched"][cell], expiry.cells["fetched"][cell] * ~is_new)
    if state.read_ahead.on:
        queued &= state.read_ahead.cells["arrives"][cell] <= now + INSTANT
    if withheld.any():
        queued = np.where(withheld, state.baseline.queues.cells["queue"][cell] != OUTSIDE, queued)
    usable = ~(catalogue.objects["banned"][item] | catalogue.caches["drained"][cache])
    if expiry.on:
        ttl, renews = expiry.objects["ttl"][item], expiry.renewals["renews"][cell] & ~withheld
        usable &= ~expiry.objects["unstorable"][item] & (renews | (ttl == 0) | (fetched == 0) | (now < fetched + ttl))
    found = Copies(*np.zeros((2, len(items), len(caches))))
    column = np.zeros(len(catalogue.caches), int)
    column[caches] = np.arange(len(caches))
    found.filled[row, column[cache]], found.hit[row, column[cache]] = filled, np.maximum(filled, queued) * usable
    return found


def _find_cells(state: State, items: np.ndarray, caches: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The objects' cells at these caches, each with its object's position. It walks all their chains in step."""
    cells, wanted = state.catalogue.cells, np.zeros(len(state.catalogue.caches), bool)
    wanted[caches] = True
    row, cell = np.arange(len(items)), state.catalogue.objects["first_cell"][items]
    found = [(row[:0], cell[:0])]
    while (more := cell != NONE).any():
        row, cell = row[more], cell[more]
        here = wanted[cells["cache"][cell]]
        found.append((row[here], cell[here]))
        cell = cells["next"][cell]
    row, cell = map(np.concatenate, zip(*found, strict=True))
    return row, cell


def _drafted_share(state: State, cell: np.ndarray) -> np.ndarray:
    plan = state.plan
    share, at = plan.cells["share"][cell] * (not plan.complete), plan.cells["drafted_at"][cell]
    drafted = np.flatnonzero(at < plan.draft_count)
    drafted = drafted[plan.draft["cell"][at[drafted]] == cell[drafted]]
    share[drafted] = plan.draft["share"][at[drafted]]
    return share


def _filled_share(state: State, cell: np.ndarray, planned: np.ndarray, now: float) -> np.ndarray:
    """The least that the plans have held for the last `fill_seconds`, unless a request has brought it in."""
    timeline, least = state.timeline, planned.copy()
    if not timeline.started:
        return least
    row = np.flatnonzero((planned > 0) & ~timeline.cells["warm"][cell])
    number, oldest = timeline.cells["latest"][cell[row]], max(timeline.change_count - CHANGES_KEPT, 0)
    while (kept := number > oldest).any():
        change = timeline.changes[number[kept] % CHANGES_KEPT]
        recent = change["time"] > now - timeline.fill_seconds + INSTANT
        row, number = row[kept][recent], change["previous"][recent]
        least[row] = np.minimum(least[row], change["share_before"][recent])
    return least


def _is_queued(state: State, cell: np.ndarray) -> np.ndarray:
    return state.shadows.rows["queued"][state.shadows.row_of[cell]] >> PUBLISHED & 1 == 1


def _about_to_go(state: State, cache: int) -> list[int]:
    """The cells that an LRU loses once the draft is adopted, because its share has shrunk."""
    plan, shadows, lru = state.plan, state.shadows, state.shadows.caches[cache]
    reactive = plan.caches["reactive"][cache]
    excess = lru["queued"][PUBLISHED] - (max(reactive + lru["surplus"], 0.0) if reactive else 0.0)
    if excess <= 0:
        return []
    drafted = plan.draft["cell"][: plan.draft_count][plan.draft["share"][: plan.draft_count] > 0]
    taken_over = shadows.row_of[
        drafted[_is_queued(state, drafted) & (state.catalogue.cells["cache"][drafted] == cache)]
    ]
    cells, footprints, newer = shadows.rows["cell"], shadows.rows["footprint"], shadows.rows["newer"][:, PUBLISHED]
    excess, staying = excess - footprints[taken_over].sum(), set(taken_over.tolist())
    gone, oldest = [], lru["oldest"][PUBLISHED]
    while excess > 0 and oldest:
        if oldest not in staying:
            excess -= footprints[oldest]
            gone.append(cells[oldest])
        oldest = newer[oldest]
    return gone
