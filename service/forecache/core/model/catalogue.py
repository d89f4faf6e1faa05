"""The network, and the sparse index of everything that has been seen on it.

The decision x = (y, z) has a coordinate for every object, location and cache, but one that no request or
prediction has touched projects to 0. Only these exist:

- a *pair* is an (object, location) that was seen;
- a *path* is a pair and one link of its location: a coordinate of z;
- a *cell* is an (object, cache) that one of the object's paths reaches: a coordinate of y.

A cell has one at its cache's parent too. In a *fleet* each object has one more, of no cache, on which the forecast of
all edges' demand is kept: its `cache` is one past the last, and only tables by *stream* have a row for that.

With one cache there is no z, unless fairness or a budget on routing has to tell locations apart.
All pairs of an object then share one path, which stands for y itself.
"""

from typing import Any

import numpy as np

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.cpu_cache import warm
from forecache.core.engine.jit import entry, kernel

NONE = -1
# So many rows before a pair is looked for, the processor is told to load its place.
ROWS_AHEAD = 8


class Catalogue(Block):
    # A `withheld` cache does not follow its plan, and is in no route. A location that reaches one that does has
    # its links to the withheld ones `bypassed`.
    caches = Table("cache", capacity="f8", salt="u8", cell_count="i8", drained="?", withheld="?", parent="i4")
    locations = Table("location", first_link="i4", link_count="i4")
    links = Table("link", cache="i4", utility="f8", bypassed="?")
    # `footprint` is what an object takes up in a cache, vₙ: its size, or 1. It is 0 until the object is met.
    objects = Table("object", salt="u8", size="f8", footprint="f8", first_pair="i4", first_cell="i4", banned="?")
    # Each object's cell in the fleet, plus 1; and whether it has been given a cell at every edge.
    pooled = Table("object", cell="i4", is_everywhere="?")
    # Each cell's at its cache's parent. Like a cache's `parent`, it counts from 1.
    parent_cells = Table("cell", "i4")
    # Each object's own utility, less 1.
    premiums = Table("object", "f8")
    pairs = Table("pair", object="i4", location="i4", next="i4", first_path="i4")
    paths = Table("path", cell="i4", next_in_cell="i4")
    # A `suspended` cell is one that its cache's agent cannot hold for now. If it is also `uncacheable`, the server
    # does not store it at all, so no LRU does either.
    cells = Table(
        "cell", object="i4", cache="i4", next="i4", first_path="i4", pinned="?", suspended="?", uncacheable="?"
    )
    # Each object's pairs and cells are chained, which is slow to search in a large network. There these hash tables,
    # of a power of two rows, have each pair and each cell plus 1.
    hashed_pairs = Table("pair_hash", "i4")
    hashed_cells = Table("cell_hash", "i4")
    object_count: int
    pair_count: int
    path_count: int
    cell_count: int
    one_cache: bool
    is_fleet: bool
    has_tiers: bool
    # Whether a request is worth its value times its size.
    counts_bytes: bool
    # The index itself, and what follows from the configuration.
    rebuilt = (
        "caches.capacity", "caches.salt", "caches.cell_count", "caches.withheld", "locations", "links.cache",
        "links.bypassed", "objects.first_pair", "objects.first_cell", "pairs", "paths", "cells.object", "cells.cache",
        "cells.next", "cells.first_path", "cells.pinned", "object_count", "pair_count", "path_count", "cell_count",
        "one_cache", "caches.parent", "pooled", "parent_cells", "is_fleet", "has_tiers", "hashed_pairs", "hashed_cells",
    )  # fmt: skip


@kernel
def worth(catalogue: Catalogue, item: int, size: float) -> float:
    """What a request of value 1 for an object earns on a link of utility 1."""
    return (1.0 + catalogue.premiums[item]) * (size if catalogue.counts_bytes else 1.0)


@kernel
def footprint_of(catalogue: Catalogue, cell: int) -> float:
    return catalogue.objects[catalogue.cells[cell].object].footprint


@kernel
def is_barred(catalogue: Catalogue, cell: int) -> bool:
    """Whether no plan may hold a cell."""
    return catalogue.cells[cell].suspended or catalogue.objects[catalogue.cells[cell].object].banned


@kernel
def is_cut(catalogue: Catalogue, link: int) -> bool:
    """Whether plans are made as if the link were not there."""
    return catalogue.links[link].bypassed or catalogue.caches[catalogue.links[link].cache].drained


@entry
def index_pairs(catalogue: Catalogue, objects: np.ndarray, locations: np.ndarray, pairs: np.ndarray) -> None:
    """Fill `pairs` with the pair of each (object, location), making those that are new."""
    for row in range(len(objects)):
        if len(catalogue.hashed_pairs) and row + 2 * ROWS_AHEAD < len(objects):
            hashed, far, near = catalogue.hashed_pairs, row + 2 * ROWS_AHEAD, row + ROWS_AHEAD
            warm(hashed, _first_place(hashed, objects[far], locations[far]))
            warm(catalogue.pairs, hashed[_first_place(hashed, objects[near], locations[near])] - 1)
            warm(catalogue.pooled, objects[near])
        pair = find_pair(catalogue, objects[row], locations[row])
        pairs[row] = _add_pair(catalogue, objects[row], locations[row]) if pair == NONE else pair
        if catalogue.is_fleet and not catalogue.pooled[objects[row]].cell:
            cell = catalogue.cells[catalogue.cell_count]
            cell.object, cell.cache, cell.first_path, cell.next = objects[row], len(catalogue.caches), NONE, NONE
            catalogue.cell_count = catalogue.pooled[objects[row]].cell = catalogue.cell_count + 1


@entry
def rehash(catalogue: Catalogue) -> None:
    """Fill the hash tables, which must be empty."""
    for index, pair in enumerate(catalogue.pairs[: catalogue.pair_count]):
        _hash(catalogue.hashed_pairs, pair.object, pair.location, index)
    for index, cell in enumerate(catalogue.cells[: catalogue.cell_count]):
        if cell.cache < len(catalogue.caches):
            _hash(catalogue.hashed_cells, cell.object, cell.cache, index)


@kernel
def _first_place(hashed: np.ndarray, item: int, other: int) -> int:
    """Fibonacci hashing."""
    bits: Any = np.int64(np.uint64(item << 20 | other) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32))
    return bits & len(hashed) - 1


@kernel
def _hash(hashed: np.ndarray, item: int, other: int, index: int) -> None:
    if len(hashed):
        at = _first_place(hashed, item, other)
        while hashed[at]:
            at = at + 1 & len(hashed) - 1
        hashed[at] = index + 1


@kernel
def find_pair(catalogue: Catalogue, item: int, location: int) -> int:
    hashed, pairs = catalogue.hashed_pairs, catalogue.pairs
    at = _first_place(hashed, item, location)
    pair = hashed[at] - 1 if len(hashed) else catalogue.objects[item].first_pair
    while pair != NONE and (pairs[pair].location != location or pairs[pair].object != item):
        at = at + 1 & len(hashed) - 1
        pair = hashed[at] - 1 if len(hashed) else pairs[pair].next
    return pair


@kernel
def find_cell(catalogue: Catalogue, item: int, cache: int) -> int:
    hashed, cells = catalogue.hashed_cells, catalogue.cells
    at = _first_place(hashed, item, cache)
    cell = hashed[at] - 1 if len(hashed) else catalogue.objects[item].first_cell
    while cell != NONE and (cells[cell].cache != cache or cells[cell].object != item):
        at = at + 1 & len(hashed) - 1
        cell = hashed[at] - 1 if len(hashed) else cells[cell].next
    return cell


@kernel
def _add_pair(catalogue: Catalogue, item: int, location: int) -> int:
    index = catalogue.pair_count
    catalogue.pair_count += 1
    pair, owner, place = catalogue.pairs[index], catalogue.objects[item], catalogue.locations[location]
    pair.object, pair.location, pair.first_path = item, location, catalogue.path_count
    pair.next, owner.first_pair = owner.first_pair, index
    _hash(catalogue.hashed_pairs, item, location, index)
    for link in range(place.first_link, place.first_link + place.link_count):
        cache = catalogue.links[link].cache
        cell = find_cell(catalogue, item, cache)
        if cell == NONE:
            cell = _add_cell(catalogue, item, cache)
            _add_parents(catalogue, item, cell)
        elif catalogue.one_cache:
            pair.first_path = catalogue.cells[cell].first_path
            break
        path = catalogue.paths[catalogue.path_count]
        path.cell, path.next_in_cell = cell, catalogue.cells[cell].first_path
        catalogue.cells[cell].first_path = catalogue.path_count
        catalogue.path_count += 1
    return index


@kernel
def parent_of(catalogue: Catalogue, cell: int) -> int:
    return catalogue.parent_cells[cell] - 1 if catalogue.has_tiers else NONE


@kernel
def pooled_cell(catalogue: Catalogue, item: int) -> int:
    """The object's cell in the fleet, or NONE."""
    return catalogue.pooled[item].cell - 1


@kernel
def _add_parents(catalogue: Catalogue, item: int, cell: int) -> None:
    while catalogue.caches[catalogue.cells[cell].cache].parent:
        cache = catalogue.caches[catalogue.cells[cell].cache].parent - 1
        known = find_cell(catalogue, item, cache)
        catalogue.parent_cells[cell] = 1 + (_add_cell(catalogue, item, cache) if known == NONE else known)
        if known != NONE:
            break
        cell = catalogue.parent_cells[cell] - 1


@kernel
def _add_cell(catalogue: Catalogue, item: int, cache: int) -> int:
    index = catalogue.cell_count
    catalogue.cell_count += 1
    catalogue.caches[cache].cell_count += 1
    cell, owner = catalogue.cells[index], catalogue.objects[item]
    cell.object, cell.cache, cell.first_path = item, cache, NONE
    cell.next, owner.first_cell = owner.first_cell, index
    _hash(catalogue.hashed_cells, item, cache, index)
    return index
