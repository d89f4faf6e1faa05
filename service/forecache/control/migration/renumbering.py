"""Builds a catalogue for another network, or for fewer objects, and says where each of its rows came from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from forecache.control import layout
from forecache.control.network import Network
from forecache.control.paths import list_paths
from forecache.core.engine.carrying import Renumbering
from forecache.core.model.catalogue import NONE
from forecache.core.state import State

# By dimension.
Origins = dict[str, Renumbering]


def renumber(
    old: State, new: State, before: Network, after: Network, kept_objects: np.ndarray, kept_pairs: np.ndarray | bool
) -> Origins:
    """Give the empty `new` the kept objects, with their kept pairs at the locations that stay."""
    was, now = old.catalogue, new.catalogue
    origins = {
        "object": kept_objects,
        "cache": _by_name(after.caches, before.caches),
        "location": _by_name(after.locations, before.locations),
        "link": _by_name(after.links, before.links),
    }
    origins["stream"] = np.append(origins["cache"], len(before.caches))
    layout.add_objects(new, was.objects["salt"][kept_objects])
    pairs = was.pairs[: was.pair_count]
    item = Renumbering.of(kept_objects, was.object_count).new_rows[pairs["object"]]
    location = Renumbering.of(origins["location"], len(was.locations)).new_rows[pairs["location"]]
    origins["pair"] = np.flatnonzero((item != NONE) & (location != NONE) & kept_pairs)
    layout.find_pairs(new, item[origins["pair"]], location[origins["pair"]])

    cells, fresh = was.cells[: was.cell_count], now.cells[: now.cell_count]
    cache, stride = origins["stream"][fresh["cache"]], len(was.caches) + 2
    keys = cells["object"].astype(np.int64) * stride + cells["cache"]
    origins["cell"] = _positions(kept_objects[fresh["object"]].astype(np.int64) * stride + cache, keys)

    origins["path"] = np.full(now.path_count, NONE)
    pair, link, path = list_paths(now)
    if after.has_shape_of(before) or not (was.one_cache or now.one_cache):
        existed = origins["link"][link] != NONE
        known = pairs[origins["pair"][pair[existed]]]
        turn = origins["link"][link[existed]] - was.locations["first_link"][known["location"]]
        origins["path"][path[existed]] = known["first_path"] + turn
    old_counts = {"cache": len(was.caches), "location": len(was.locations), "link": len(was.links)}
    old_counts["stream"] = len(was.caches) + 1
    old_counts |= {"object": was.object_count, "pair": was.pair_count, "cell": was.cell_count, "path": was.path_count}
    return {dimension: Renumbering.of(rows, old_counts[dimension]) for dimension, rows in origins.items()}


def _by_name(new: Mapping[Any, int], old: Mapping[Any, int]) -> np.ndarray:
    return np.array([old.get(name, NONE) for name in new], int)


def _positions(wanted: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Where each wanted key is among the `keys`, or NONE."""
    if not len(keys):
        return np.full(len(wanted), NONE)
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, NONE)
