"""Objects' sizes and utilities. A size is guessed until it is known, and either changes only between two plans."""

from forecache.core.engine.blocks import Block, Index, Table
from forecache.core.engine.jit import entry, kernel
from forecache.core.model.catalogue import Catalogue

# Where a size came from. The latest wins, except that a logged one never replaces a declared one.
GUESSED, LOGGED, REPORTED, DECLARED = range(4)
# The most that `last_slot` can hold.
LAST_SLOT = 2**32 - 1


class Sizes(Block):
    # `latest` becomes the object's size when the next plan is drafted. `last_slot` is when it was last mentioned.
    objects = Table("object", latest="f8", origin="u1", wanted="?", waiting="?", last_slot="u4")
    latest_premiums = Table("object", "f8")
    waiting = Table("object", Index("object"), count="waiting_count")
    waiting_count: int
    known_count: int
    known_total: float
    # Over the objects that were requested or predicted.
    wanted_count: int
    wanted_footprint: float
    least_footprint: float
    default: float
    # Whether every object takes up 1, whatever its size.
    uniform: bool


@kernel
def tell_size(sizes: Sizes, catalogue: Catalogue, item: int, size: float, origin: int) -> bool:
    """Note a size. False if a better source has spoken."""
    known = sizes.objects[item]
    if origin == LOGGED and known.origin == DECLARED:
        return False
    if known.origin == GUESSED:
        sizes.known_count += 1
        sizes.known_total += size
    else:
        sizes.known_total = max(sizes.known_total + (size - known.latest), size)
    known.latest, known.origin = size, origin
    if size != catalogue.objects[item].size:
        _wait(sizes, item)
    return True


@kernel
def tell_utility(sizes: Sizes, item: int, utility: float) -> None:
    sizes.latest_premiums[item] = utility - 1.0
    _wait(sizes, item)


@kernel
def mention(sizes: Sizes, item: int, slot: int) -> None:
    sizes.objects[item].last_slot = min(slot, LAST_SLOT)


@kernel
def _wait(sizes: Sizes, item: int) -> None:
    if sizes.objects[item].wanted and not sizes.objects[item].waiting:
        sizes.objects[item].waiting = True
        sizes.waiting[sizes.waiting_count] = item
        sizes.waiting_count += 1


@kernel
def want(sizes: Sizes, catalogue: Catalogue, item: int) -> float:
    """Give an object a size and a footprint when it is first requested or predicted.

    Returns the footprint that read-ahead had guessed for it until then, or 0.
    """
    known = sizes.objects[item]
    if known.wanted:
        return 0.0
    guessed, catalogue.objects[item].footprint = catalogue.objects[item].footprint, 0.0
    if known.origin == GUESSED:
        known.latest = guess_size(sizes)
    known.wanted = True
    sizes.wanted_count += 1
    apply_size(sizes, catalogue, item)
    return guessed


@kernel
def apply_size(sizes: Sizes, catalogue: Catalogue, item: int) -> bool:
    """Put an object's latest size in force. True if that changes what it takes up."""
    in_force, known = catalogue.objects[item], sizes.objects[item]
    before, footprint = in_force.footprint, 1.0 if sizes.uniform else known.latest
    in_force.size, in_force.footprint, known.waiting = known.latest, footprint, False
    # A table takes up no memory until it is written, and most deployments have no premiums.
    if catalogue.premiums[item] != sizes.latest_premiums[item]:
        catalogue.premiums[item] = sizes.latest_premiums[item]
    sizes.wanted_footprint = max(sizes.wanted_footprint + (footprint - before), footprint)
    sizes.least_footprint = min(sizes.least_footprint, footprint) if sizes.least_footprint else footprint
    return footprint != before


@kernel
def typical_footprint(sizes: Sizes) -> float:
    if sizes.wanted_count:
        return sizes.wanted_footprint / sizes.wanted_count
    return 1.0 if sizes.uniform else guess_size(sizes)


@entry
def guess_size(sizes: Sizes) -> float:
    if sizes.default > 0:
        return sizes.default
    return sizes.known_total / sizes.known_count if sizes.known_count else 1.0
