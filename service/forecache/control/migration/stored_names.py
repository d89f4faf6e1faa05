"""The names under which a snapshot has the state. They never change, so Python's are free to.

A block, table, field or scalar is stored under its own dotted path, unless that, or a path above it, is listed here.
So whoever renames or moves one adds a line, and whoever deletes one adds its stored name to `RETIRED`.
"""

STORED_AS = {
    "catalogue.objects.footprint": "catalogue.objects.bulk",
    "sizes.wanted_footprint": "sizes.wanted_bulk",
    "sizes.least_footprint": "sizes.least_bulk",
    "predictions.active_sources": "predictions.speakers",
    "slot_gradient": "sheet",
    "slot_gradient.term_count": "sheet.line_count",
    "slot_gradient.demand_count": "sheet.ask_count",
    "slot_gradient.terms": "sheet.lines",
    "slot_gradient.demands": "sheet.asks",
    "slot_gradient.demands.graded_source": "sheet.asks.claimant",
    "slot_gradient.demands.unassigned": "sheet.asks.unclaimed",
    "slot_gradient.term_of": "sheet.line_of",
    "slot_gradient.demand_of": "sheet.ask_of",
    "learner.tracker.duals": "learner.tracker.tolls",
    "learner.tracker.active_set": "learner.tracker.seats",
    "learner.tracker.active_set.segments": "learner.tracker.seats.stretches",
    "learner.tracker.active_set.member_of": "learner.tracker.seats.seat_of",
    "learner.tracker.active_set.footprint": "learner.tracker.seats.bulk",
    "learner.tracker.ascent.typical_footprint": "learner.tracker.ascent.typical_bulk",
    "learner.tracker.workspace": "learner.tracker.bench",
    "storage.caches.dual_sum": "storage.caches.dues",
    "policy.xc.experts.predicts": "proposals.experts.speaks",
    "policy.xc.perturbation": "proposals.nudge",
    "policy.xc.perturbation.push.term_count": "proposals.nudge.push.line_count",
    "policy.xc.perturbation.push.demand_count": "proposals.nudge.push.ask_count",
    "policy.xc.perturbation.push.terms": "proposals.nudge.push.lines",
    "policy.xc.perturbation.push.demands": "proposals.nudge.push.asks",
    "policy.xc.perturbation.push.demands.graded_source": "proposals.nudge.push.asks.claimant",
    "policy.xc.perturbation.push.demands.unassigned": "proposals.nudge.push.asks.unclaimed",
    "policy.xc.perturbation.push.term_of": "proposals.nudge.push.line_of",
    "policy.xc.perturbation.push.demand_of": "proposals.nudge.push.ask_of",
    "policy.xc.perturbation.ascent.typical_footprint": "proposals.nudge.ascent.typical_bulk",
    "policy.xc": "proposals",
    "policy.ogd": "descent",
    "baseline.lfu": "baseline.frequencies",
    "auto.counts": "auto.forecast",
    "auto.probabilities": "auto.claims",
    "auto.probabilities.caches.assigned": "auto.claims.caches.claimed",
    "auto.history": "auto.notices",
    "auto.ranking.entries.footprint": "auto.ranking.entries.bulk",
    "auto.ranking.segments": "auto.ranking.stretches",
    "shadows": "lanes",
    "shadows.rows.footprint": "lanes.rows.bulk",
    "ranking.entries.footprint": "ranking.entries.bulk",
    "ranking.segments": "ranking.stretches",
    "controls.caches.pinned_footprint": "controls.caches.pinned_bulk",
}
DIMENSIONS_STORED_AS = {"member": "seat", "history": "notice"}
# What earlier releases stored, and nothing reads any more.
RETIRED = (
    "policy",
    "auto.ranking.entries.charge",
    "ranking.entries.charge",
    "baseline.kind",
    "read_ahead.caches.unable",
    "auto.forecast.caches.is_minor",
    *(f"auto.fleet.caches.{whose}_{field}" for whose in ("own", "fleet") for field in ("weight", "explained", "had")),
    *(f"baseline.queues.caches.{field}" for field in ("hand", "target", "evicted")),
)
# Stored tables of which some fields are in another table now: that one's stored name.
SPLIT_OFF = {"auto.forecast.caches": "auto.forecaster.hazard.mixture.caches"}


def stored_name(path: str) -> str:
    above, dot, name = path.rpartition(".")
    return STORED_AS.get(path) or (stored_name(above) + dot + name if above else name)


def is_retired(stored: str) -> bool:
    return stored in RETIRED
