"""What a hit is worth: to the operator, and to the learner, whom fairness and routing budgets also steer."""

from forecache.core.budgets.meter import Meter, saving
from forecache.core.engine.blocks import Block, Table
from forecache.core.engine.jit import kernel
from forecache.core.model.catalogue import Catalogue
from forecache.core.scoring.ledger import Ledger

# Added to a location's satisfaction, so that φ and its slope are finite at 0.
FLOOR = 0.01


class Utilities(Block):
    # Each link's utility from the next plan on.
    upcoming = Table("link", "f8")
    # A row of utilities by cache for each request of the batch that brings its own; NaN where it does not.
    with_requests = Table("given", "f8", scratch=True)
    # Each location's weight in the gradient, less 1.
    boosts = Table("location", "f8")
    routing: Meter
    delay: Meter
    changed: bool
    # The α of α-fairness. 0 is the plain sum.
    fairness: float

    @property
    def meters(self) -> dict[str, Meter]:
        """By their names in a budget. Kernels cannot call this."""
        return {"routing": self.routing, "delay": self.delay}


@kernel
def update_links(utilities: Utilities, catalogue: Catalogue) -> None:
    if utilities.changed:
        utilities.changed = False
        for link in range(len(catalogue.links)):
            catalogue.links[link].utility = utilities.upcoming[link]


@kernel
def gradient(utilities: Utilities, location: int, link: int, requests: float, gain: float) -> float:
    """What the learner takes some requests to be worth on a link, given what they would earn there."""
    steering = saving(utilities.routing, link) + saving(utilities.delay, link)
    return gain * (1.0 + utilities.boosts[location]) + requests * steering


@kernel
def reweigh(utilities: Utilities, ledger: Ledger) -> None:
    """Weigh each location by the slope of Σᵢ φ(earnedᵢ / potentialᵢ), scaled to a mean of 1 over the traffic."""
    traffic = weighted = 0.0
    for k in range(len(ledger.locations)):
        tally = ledger.locations[k]
        if tally.potential > 0:
            utilities.boosts[k] = (tally.utility / tally.potential + FLOOR) ** -utilities.fairness
            traffic += tally.potential
            weighted += utilities.boosts[k]
    for k in range(len(ledger.locations)):
        potential = ledger.locations[k].potential
        utilities.boosts[k] = utilities.boosts[k] / weighted * traffic / potential - 1.0 if potential > 0 else 0.0
