"""Everything that one deployment's step reads and writes."""

from forecache.core.baselines.interface import Baseline
from forecache.core.budgets.storage import Storage
from forecache.core.engine.blocks import Block
from forecache.core.model.catalogue import Catalogue
from forecache.core.model.controls import Controls
from forecache.core.model.expiry import Expiry
from forecache.core.model.predictions import Predictions
from forecache.core.model.routing import Route
from forecache.core.model.sizes import Sizes
from forecache.core.model.slot_gradient import SlotGradient
from forecache.core.model.utilities import Utilities
from forecache.core.planning.plan import Plan
from forecache.core.planning.ranking import Ranking
from forecache.core.planning.shadows import ShadowCaches
from forecache.core.planning.timeline import Timeline
from forecache.core.policies.auto.tables import Auto
from forecache.core.policies.interface import Forecasting, Policy, Projection
from forecache.core.policies.paper.learner import Learner
from forecache.core.policies.paper.weights import Weights
from forecache.core.read_ahead.interface import ReadAhead
from forecache.core.scoring.ledger import Ledger


class State(Block):
    catalogue: Catalogue
    sizes: Sizes
    expiry: Expiry
    predictions: Predictions
    slot_gradient: SlotGradient
    learner: Learner
    plan: Plan
    route: Route
    ledger: Ledger
    storage: Storage
    utilities: Utilities
    weights: Weights
    auto: Auto
    baseline: Baseline
    shadows: ShadowCaches
    ranking: Ranking
    controls: Controls
    timeline: Timeline
    policy: Policy
    projection: Projection
    forecasting: Forecasting
    read_ahead: ReadAhead
    # Whether the projection runs: under the paper's policies, and as `auto`'s cautious expert.
    projects: bool
    # Whether requests are routed by the learner's z, and not by the best routing.
    follows_learner: bool
    # With slots in seconds: their length, and the Unix time at which the open one began.
    slot_seconds: float
    clock: float
    # What rounding has added to the clock, over many short slots.
    clock_error: float
    # The open slot, its requests so far, and how many close it (0 if no number does).
    slot: int
    slot_requests: float
    requests_per_slot: float
    stage: int
    # Counts the drafts, so that a reader can tell whether the plan may have changed.
    revision: int
    # Whether each slot's plan is written out. If not, requests read their shares from the policy, and
    # prefetches go uncounted.
    publishes: bool
