"""Questions about the current plan. None of them changes the state."""

from forecache.core.catalogue import NONE, find_cell, find_pair
from forecache.core.jit import entry
from forecache.core.plan import drafted_share
from forecache.core.serving import share_out
from forecache.core.state import State


@entry
def route(state: State, item: int, salt: int, location: int) -> float:
    """Leave in `state.route` how a request would be served, and return the origin's part."""
    catalogue, place = state.catalogue, state.catalogue.locations[location]
    state.route.count, state.route.salt = place.link_count, salt
    for k in range(place.link_count):
        link, option = catalogue.links[place.first_link + k], state.route.options[k]
        option.cache, option.utility, option.taken = link.cache, link.utility, 0.0
        option.cell = NONE if item == NONE else find_cell(catalogue, item, link.cache)
        option.held = 0.0 if option.cell == NONE else drafted_share(state.plan, option.cell)
    pair = NONE if item == NONE else find_pair(catalogue, item, location)
    return 1.0 if state.follows_learner and pair == NONE else share_out(state, pair)
