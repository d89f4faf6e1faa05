"""Questions about the current plan. None of them changes the state."""

from forecache.core.engine.jit import entry
from forecache.core.model.catalogue import NONE, find_cell, find_pair
from forecache.core.model.routing import choose, set_option
from forecache.core.planning.plan import drafted_share
from forecache.core.policies.auto.candidates import value_of
from forecache.core.scoring.serving import follow_learner, reactive_option
from forecache.core.state import State


@entry
def route(state: State, item: int, salt: int, location: int) -> tuple[float, int]:
    """Leave in `state.route` how a request would be served. Returns what the plan misses, and where that goes."""
    catalogue, place = state.catalogue, state.catalogue.locations[location]
    state.route.count, state.route.salt = place.link_count, salt
    for k in range(place.link_count):
        link, option = place.first_link + k, state.route.options[k]
        cell = NONE if item == NONE else find_cell(catalogue, item, catalogue.links[link].cache)
        set_option(option, catalogue, link, cell)
        option.open = option.open and not catalogue.caches[option.cache].withheld
        option.held = 0.0 if cell == NONE else drafted_share(state.plan, cell)
    if state.follows_learner:
        pair = NONE if item == NONE else find_pair(catalogue, item, location)
        return 1.0 if pair == NONE else follow_learner(state, pair), NONE
    missing = choose(state.route, catalogue)
    return missing, reactive_option(state, item) if missing == 1 else NONE


@entry
def appraise(state: State, cell: int) -> tuple[float, float]:
    """A cell's share in the plan, and `auto`'s forecast of its value."""
    return drafted_share(state.plan, cell), value_of(state, cell) if state.auto.on else 0.0
