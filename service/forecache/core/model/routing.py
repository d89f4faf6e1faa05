"""How a request is served: best cache first, each giving what it holds, until the request is whole."""

from typing import Any

import numpy as np

from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import NONE, Catalogue, is_cut


class Route(Block):
    """One request's options, a row for each link. `taken` is filled in by `choose`.

    A link that is cut, or whose cache has no capacity, is not `open`. One that is cut is worth nothing.
    """

    options = Table("cache", scratch=True, cache="i4", cell="i4", utility="f8", held="f8", taken="f8", open="?")
    count: int
    first_link: int
    salt: int
    # How many of the requests an LRU in their best cache would have served.
    lru_hits: float
    # Whether a cache that held the object would have a fresh copy, as far as the shadow LRU tells.
    is_fresh: bool
    # When the request was made, or infinite if that does not count; and whether it is too old to score.
    time: float
    late: bool


@kernel
def list_options(route: Route, catalogue: Catalogue, pair: int) -> None:
    known = catalogue.pairs[pair]
    place = catalogue.locations[known.location]
    route.count, route.first_link, route.salt = place.link_count, place.first_link, catalogue.objects[known.object].salt
    for k in range(place.link_count):
        set_option(route.options[k], catalogue, place.first_link + k, catalogue.paths[known.first_path + k].cell)


@kernel
def set_option(option: Any, catalogue: Catalogue, link: int, cell: int) -> None:
    option.cache, option.cell, option.held, option.taken = catalogue.links[link].cache, cell, 0.0, 0.0
    option.utility = 0.0 if is_cut(catalogue, link) else catalogue.links[link].utility
    option.open = catalogue.caches[option.cache].capacity > 0 and not is_cut(catalogue, link)


@kernel
def choose(route: Route, catalogue: Catalogue) -> float:
    """Share the request out over what is `held`. Returns the part that is left for the origin."""
    missing = 1.0
    for option in route.options[: route.count]:
        option.taken = 0.0
    while missing > 0:
        best = NONE
        for k in range(route.count):
            option = route.options[k]
            untapped = option.open and option.held > 0 and option.taken == 0
            if untapped and (best == NONE or is_better(route, catalogue, k, best)):
                best = k
        if best == NONE:
            break
        route.options[best].taken = min(route.options[best].held, missing)
        missing -= route.options[best].taken
    return missing


@kernel
def utility_taken(route: Route) -> float:
    utility = 0.0
    for option in route.options[: route.count]:
        utility += option.utility * option.taken
    return utility


@kernel
def best_option(route: Route, catalogue: Catalogue) -> int:
    best = NONE
    for k in range(route.count):
        if route.options[k].open and (best == NONE or is_better(route, catalogue, k, best)):
            best = k
    return best


@kernel
def is_better(route: Route, catalogue: Catalogue, first: int, second: int) -> bool:
    """By utility, then by the higher rendezvous hash of the object and the cache."""
    one, other = route.options[first], route.options[second]
    if one.utility != other.utility:
        return one.utility > other.utility
    salt = np.uint64(route.salt)
    return mix(salt ^ catalogue.caches[one.cache].salt) > mix(salt ^ catalogue.caches[other.cache].salt)


@kernel
def mix(bits: Any) -> Any:
    """SplitMix64's finaliser."""
    word = np.uint64(bits)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))
