"""What a configuration would change. It is applied to a copy of the controller, so the answer is the real one."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from forecache import limits
from forecache.control import events
from forecache.control.config import Deployment
from forecache.control.controller import Controller
from forecache.control.names import Names
from forecache.control.read_ahead.following import Following
from forecache.control.read_ahead.rules import Rules
from forecache.control.titles import Titles
from forecache.control.views.listings import Finish
from forecache.control.views.residents import Held, Residents
from forecache.core.planning.plan import NOISE


def rehearse(controller: Controller | None, event: events.Configure) -> Finish:
    """Returns a way to finish while the controller goes on."""
    changes = list(_differences(controller.config.document() if controller else {}, event.document))
    found = {"creates": controller is None, "changes": changes, "evicted": {}, "restarts": []}
    if controller is None or not changes:
        return lambda: found
    make_twin = _copy(controller)
    return lambda: found | _effects(make_twin(), event)


def _differences(old: dict[str, Any], new: dict[str, Any], path: str = "") -> Iterator[dict[str, Any]]:
    for field in old | new:
        before, after = _setting(old, field), _setting(new, field)
        if isinstance(before, dict) and isinstance(after, dict):
            yield from _differences(before, after, f"{path}{field}.")
        elif before != after:
            yield {"field": path + field, "from": before, "to": after}


def _setting(document: dict[str, Any], field: str) -> Any:
    """A null is kept in a document only where it lifts a limit, and that differs from leaving the field out."""
    return "no limit" if field in document and document[field] is None else document.get(field)


def _copy(controller: Controller) -> Callable[[], Controller]:
    """It shares nothing that applying a configuration writes to. The slow part is left to the function it returns."""
    twin = copy.copy(controller)
    ids, count = controller.names.ids, len(controller.names)
    files, openings = controller.titles.files.copy(), controller.titles.openings.copy()
    twin.state, twin.suspensions = controller.state.copy(), controller.suspensions.copy()
    twin.overrides = copy.copy(controller.overrides)
    twin.following = Following(Rules(controller.following.rules.rows))

    def finish() -> Controller:
        twin.names, twin.titles = Names(ids[:count]), Titles(files, openings)
        return twin

    return finish


def _effects(twin: Controller, event: events.Configure) -> dict[str, Any]:
    config, ids, epoch = twin.config, twin.names.ids, twin.state.ledger.epoch
    before = _held_by_cache(twin)
    twin.apply(event, event.time)
    after = _held_by_cache(twin)
    losses = {cache: _loss(ids, held, twin.names, after.get(cache)) for cache, held in before.items()}
    restarts = _restarts(config, twin.config, regret=twin.state.ledger.epoch != epoch)
    return {
        "evicted": {cache: loss for cache, loss in losses.items() if loss["objects"]},
        "restarts": [{"what": what, "message": message} for what, message in restarts],
    }


def _held_by_cache(controller: Controller) -> dict[str, Held]:
    residents = Residents(controller)
    return {cache: residents.at(cache) for cache in controller.network.caches}


def _loss(ids: list[str], before: Held, names: Names, after: Held | None) -> dict[str, Any]:
    """Objects are matched by id, since forgetting numbers them anew. The last share is that of a forgotten one."""
    shares = np.zeros(len(names) + 1)
    if after is not None:
        shares[after.item] = after.share
    lost = before.share - shares[np.fromiter((names.get(ids[item], -1) for item in before.item), int)]
    rows = np.flatnonzero(lost > NOISE)
    sizes = lost[rows] * before.size[rows]
    largest = before.item[rows[np.argsort(-sizes, kind="stable")[: limits.EVICTIONS_SHOWN]]]
    return {"objects": len(rows), "bytes": float(sizes.sum()), "largest": [ids[item] for item in largest]}


def _restarts(old: Deployment, new: Deployment, *, regret: bool) -> Iterator[tuple[str, str]]:
    if regret:
        yield "regret", "The regret and its bound start again."
    if (new.policy.name, new.objective) != (old.policy.name, old.objective):
        yield "policy", f"The policy {new.policy.name} plans for {new.objective}, from the demand recorded so far."
    if new.slot != old.slot:
        yield "slot", "The open slot's clock starts again."
    if removed := sorted(old.links.keys() - new.links.keys()):
        yield "demand", f"The demand recorded at {', '.join(removed)} is discarded."
    if new.links.keys() != old.links.keys():
        yield "capacity_curve", "The estimate for other capacities starts again."
