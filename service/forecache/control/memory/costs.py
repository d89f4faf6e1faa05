"""What an event would add to a deployment's memory, worked out without applying it."""

import math
from collections.abc import Sequence

import numpy as np

from forecache import limits
from forecache.control import events
from forecache.control.controller import Controller
from forecache.control.memory import estimate
from forecache.control.names import Names, in_parts, look_up, text_bytes
from forecache.control.network import Network
from forecache.control.rules.scope import Scope
from forecache.control.rules.selectors import files_of
from forecache.core.model.catalogue import NONE

Rows = events.Requests | events.Predictions


def at_least(controller: Controller, event: events.Event) -> int:
    """What predictions take once they are spread over titles and slices. Ask this before anything spreads them."""
    if not isinstance(event, events.Predictions):
        return 0
    titles, slices, each = controller.titles, controller.scope.slices, estimate.of_prediction(controller.network)
    locate = controller.locator(event.source)
    if controller.config.log_ids.slice_bytes:
        return titles.rows_of(
            event, controller.reads_ahead, lambda file: slices.count(file) * (each + text_bytes(file)), locate
        )
    return titles.rows_of(event, controller.reads_ahead, None, locate) * each


def at_most(controller: Controller, event: events.Event) -> int:
    """Quick: it takes every row to be a new object."""
    if not isinstance(event, Rows):
        return closely(controller, event)[1]
    rows = controller.spread(event)[0] if isinstance(event, events.Predictions) else event
    each = estimate.OBJECT + estimate.of_pair(controller.network)
    text = sum(text_bytes("".join(rows.objects[part])) for part in in_parts(len(rows.objects)))
    return (len(rows.objects) * each + text) * _with_followers(controller, event) + at_least(controller, event)


def _with_followers(controller: Controller, event: events.Event) -> int:
    """About how many objects a new one can bring: a request's followers become objects too."""
    ahead = controller.state.read_ahead
    if not (ahead.on and isinstance(event, events.Requests)):
        return 1
    return 1 + (event.next is not None) + ahead.depth * bool(controller.following.rules.sequences)


def closely(controller: Controller, event: events.Event) -> tuple[int, int]:
    """What it would add now, and what it would add if all that it names had been forgotten."""
    scope = controller.scope
    match event:
        case events.Requests():
            (added, whole), each = _rows(scope, event.objects, event.location), _with_followers(controller, event)
            return added * each, whole * each
        case events.Predictions():
            rows, pending = controller.spread(event)[0], at_least(controller, event)
            added, whole = _rows(scope, rows.objects, rows.location)
            return added + pending, whole + pending
        case events.Objects():
            return _objects(scope, event.objects, _pinned_slices(controller, event))
        case events.Agent():
            found = [name for files in event.openings.values() for name in files]
            pairs = (len(event.suspend) + len(found)) * estimate.of_pair(scope.network)
            return _objects(scope, [*event.sizes, *event.suspend, *found], pairs + len(found) * estimate.TITLE_FILE)
        case events.Titles():
            return (_titles(controller, event),) * 2
        case events.Controls():
            return (_controls(controller, event),) * 2
    return 0, 0


def after_configuring(scope: Scope, network: Network) -> int:
    """The whole estimate, once each known pair has the links that its location is to have."""
    if network.has_shape_of(scope.network):
        return estimate.total(scope)
    catalogue, links = scope.state.catalogue, network.config.links
    counts = np.bincount(catalogue.pairs["location"][: catalogue.pair_count], minlength=len(scope.network.locations))
    paths = sum(int(counts[i]) * len(links.get(name, ())) for name, i in scope.network.locations.items())
    cells = min(paths, catalogue.object_count * len(network.caches))
    paths = cells if network.is_one_cache else paths
    growth = (paths - catalogue.path_count) * estimate.PATH + (cells - catalogue.cell_count) * estimate.CELL
    growth += scope.state.predictions.pending * estimate.HINT * (network.most_links - scope.network.most_links)
    return estimate.total(scope) + growth + estimate.of_network(network) - estimate.of_network(scope.network)


def _objects(scope: Scope, objects: list[str], more: int) -> tuple[int, int]:
    sizes = {name: estimate.OBJECT + text_bytes(name) for name in objects}
    return sum(size for name, size in sizes.items() if name not in scope.names) + more, sum(sizes.values()) + more


def _rows(scope: Scope, objects: Sequence[str], location: np.ndarray | None) -> tuple[int, int]:
    catalogue, places, named = scope.state.catalogue, len(scope.network.locations), Names()
    keys = look_up(named, objects).astype(np.int64) * places + (0 if location is None else location)
    keys.sort()
    item, place = np.divmod(keys[np.diff(keys, prepend=-1) > 0], places)
    known = np.fromiter((scope.names.get(name, NONE) for name in named.ids), np.int64, len(named))
    # Walk all the objects' chains of pairs at once.
    new, row = np.ones(len(item), bool), np.flatnonzero(known[item] != NONE)
    pair = catalogue.objects["first_pair"][known[item[row]]]
    while len(row := row[pair != NONE]):
        pair = pair[pair != NONE]
        found = catalogue.pairs["location"][pair] == place[row]
        new[row[found]] = False
        pair = np.where(found, NONE, catalogue.pairs["next"][pair])

    def of_pairs(chosen: np.ndarray | slice) -> int:
        links = catalogue.locations["link_count"][place[chosen]]
        cells = int(np.minimum(np.bincount(item[chosen], links), len(scope.network.caches)).sum())
        paths = cells if catalogue.one_cache else int(links.sum())
        return len(links) * estimate.PAIR + paths * estimate.PATH + cells * estimate.CELL

    added, whole = _objects(scope, named.ids, 0)
    return added + of_pairs(new), whole + of_pairs(slice(None))


def _titles(controller: Controller, event: events.Titles) -> int:
    scope, pins = controller.scope, controller.overrides.pins.rules
    files, text = scope.titles.growth(event)
    titles = sum(bool(listed) - (title in scope.titles.files) for title, listed in event.files.items())
    pinned = sum(
        _pinned(scope, list(listed), len(pins[selector]))
        for title, listed in event.files.items()
        if (selector := events.Selector("title", title)) in pins
    )
    return max(titles * estimate.TITLE + files * estimate.TITLE_FILE + text + pinned, 0)


def _controls(controller: Controller, event: events.Controls) -> int:
    scope, size = controller.scope, 0
    for selector, caches in event.pins:
        size += _pinned(scope, list(files_of(selector, scope.titles)), len(caches))
    if prefixes := {selector.name: len(caches) for selector, caches in event.pins if selector.kind == "prefix"}:
        starts = tuple(prefixes)
        size += _pinned(scope, [name for name in scope.names.ids if name.startswith(starts)], max(prefixes.values()))
    return size


def _pinned(scope: Scope, files: list[str], caches: int) -> int:
    files = files[: limits.PINNED_OBJECTS]
    count = min(sum(map(scope.slices.count, files)), limits.PINNED_OBJECTS)
    return count * _of_pin(scope.network, max(map(text_bytes, files), default=0), caches)


def _pinned_slices(controller: Controller, event: events.Objects) -> int:
    """A pinned file's size says how many slices are pinned."""
    pins, size = controller.overrides.pins, controller.config.log_ids.slice_bytes
    if not (size and pins.rules) or event.size is None:
        return 0
    sizes = zip(event.objects, event.size.tolist(), strict=True)
    slices = {name: math.ceil(whole / size) for name, whole in sizes if name in pins.selection}
    each = _of_pin(controller.network, max(map(text_bytes, slices), default=0), max(map(len, pins.rules.values())))
    return min(sum(slices.values()), limits.PINNED_OBJECTS) * each


def _of_pin(network: Network, text: int, caches: int) -> int:
    """An object is pinned in a cache through a location that reaches it."""
    paths = caches * network.most_links
    cells = min(paths, len(network.caches))
    return estimate.OBJECT + text + caches * estimate.PAIR + paths * estimate.PATH + cells * estimate.CELL
