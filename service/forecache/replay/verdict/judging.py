"""The verdict on a log: how it was played, what each objective gains or loses, and the deployment to use."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from forecache.control.config import Deployment
from forecache.phrases import count
from forecache.replay.verdict.comparison import OBJECTIVES, Standings, Variant, total_room
from forecache.replay.verdict.fit import Fit
from forecache.replay.verdict.scores import Score, best_baseline
from forecache.replay.verdict.units import room

GOALS = {"hits": "For the most hits", "bytes": "For the fewest origin bytes"}
VERBS = {"yes": "beats", "partly": "partly beats", "level": "gains nothing over", "no": "loses to"}


@dataclass
class Verdict:
    method: list[str]
    # A row of one cell is a heading.
    table: list[tuple[str, ...]]
    conclusions: list[str]
    # As JSON. None if only baselines were played.
    deployment: str | None
    columns: tuple[str, ...] = ("", "Hit ratio", "vs LRU", "From origin", "vs LRU")


def judge(standings: Standings, fit: Fit | None) -> Verdict:
    config = standings.config
    checked = str(fit) if fit else "The log has no cache statuses by which to check the model against your cache."
    return Verdict(
        method=[_how_played(config), *_left_out(standings), checked, *_without_manifests(standings)],
        table=list(_table(standings)),
        conclusions=list(_conclusions(standings)),
        deployment=json.dumps(config.document(), indent=2) if standings.subject else None,
    )


def withhold(fit: Fit, cause: str) -> Verdict:
    """In place of a verdict, where the model does not fit."""
    advice = "So this replay cannot say what forecache would do for your cache. --json gives the model's own figures."
    return Verdict(method=[str(fit)], table=[], conclusions=[cause, advice], deployment=None)


def _how_played(config: Deployment) -> str:
    if config.slot.seconds:
        return (
            f"Played by the log's times, as the service would run it: slots of {config.slot.seconds:g} s, and "
            f"{config.fill_seconds:g} s for a fill. Every cache starts empty."
        )
    return (
        f"Played in slots of {count(config.slot.requests or 1, 'request')}, with no read-ahead and no time for a fill. "
        "Every cache starts empty."
    )


def _left_out(standings: Standings) -> Iterator[str]:
    config, warm_up, capacity = standings.config, standings.warm_up, total_room(standings.config)
    requests = warm_up.requests + next(iter(standings.baselines.values())).requests
    first = f"the first {count(warm_up.requests, 'request')} ({warm_up.requests / max(requests, 1):.0%})"
    if warm_up.fetched_in_all <= capacity and len(config.caches) == 1 and not standings.late_requests:
        yield (
            f"All that was requested ({room(warm_up.fetched_in_all, config.unit)}) fits in the cache, so no warm-up is "
            "left out. An LRU misses only first requests and what has expired, so a choice of what to hold gains "
            "nothing. Try a longer log, or a smaller capacity."
        )
    elif warm_up.fetched >= capacity:
        yield f"The figures leave out the warm-up: {first}, which fill the cache."
    else:
        left_out = f"{first}, which fill only {warm_up.fetched / capacity:.0%} of it" if warm_up.requests else "nothing"
        yield f"The log is too short to warm the cache, so try a longer one. The figures leave out {left_out}."
    if standings.late_requests:
        yield (
            f"They also leave out {count(standings.late_requests, 'request')} that came too far out of time order to "
            "be scored. --slot 1 plays the lines as they come."
        )


def _without_manifests(standings: Standings) -> Iterator[str]:
    if standings.has_video:
        yield (
            "The log has playlists or segments of video. A replay has to learn which segment follows which. An edge "
            "reads that in the manifests, so it will do better, above all on new titles and live streams."
        )


def _table(standings: Standings) -> Iterator[tuple[str, ...]]:
    baselines, lru = standings.baselines, standings.baselines.get("lru")

    def row(label: str, score: Score) -> tuple[str, ...]:
        hits, origin = "", ""
        if lru and score is not lru:
            hits, origin = f"{100 * (score.hit_ratio - lru.hit_ratio):+z.1f} points", f"{score.extra_origin(lru):+z.1%}"
        return label, f"{score.hit_ratio:.1%}", hits, score.origin_traffic, origin

    if not standings.subject:
        yield from (row(name, score) for name, score in baselines.items())
        return
    yield row("LRU", baselines["lru"])
    for objective in OBJECTIVES:
        yield (GOALS[objective],)
        for variant, score in standings.variants.items():
            if variant.objective == objective:
                yield row(f"  {_label(variant)}", score)
        best = best_baseline(baselines, objective)
        yield row(f"  {best}, best baseline", baselines[best])


def _label(variant: Variant) -> str:
    name = "forecache" if variant.policy == "auto" else f"forecache ({variant.policy})"
    return f"{name} with read-ahead" if variant.reads_ahead else name


def _conclusions(standings: Standings) -> Iterator[str]:
    subject, baselines, limit = standings.subject, standings.baselines, standings.config.fills.max_origin
    if not subject:
        yield "Leave out --policy to see what forecache would gain."
        return
    for objective in OBJECTIVES:
        # The first is the one that the deployment would run under this objective.
        variant = next(one for one in standings.variants if one[:2] == (subject.policy, objective))
        yield conclude(_label(variant), standings.variants[variant], baselines, objective, limit)
    (other,) = set(OBJECTIVES) - {subject.objective}
    yield (
        f"This is the deployment {GOALS[subject.objective].lower()}; --objective {other} gives the other. "
        "PUT it to /v1/deployments/NAME:"
    )


def conclude(who: str, ours: Score, baselines: dict[str, Score], objective: str, max_origin: float | None) -> str:
    lru, best = baselines["lru"], best_baseline(baselines, objective)
    verb = VERBS[ours.against(lru).answer(objective, max_origin)]
    sentence = f"{GOALS[objective]}, {who} {verb} an LRU: it {contrast(ours, lru, objective)}."
    if best == "lru":
        return f"{sentence} No baseline does better than LRU."
    verb = {1: "beats", 0: "is level with", -1: "loses to"}[ours.against(baselines[best]).lead(objective)]
    return f"{sentence} It {verb} the best baseline, {best}."


def contrast(ours: Score, theirs: Score, objective: str) -> str:
    """What the objective counts comes first, and then what that costs."""
    hits = f"serves {ours.hit_ratio:.1%} of requests from cache against {theirs.hit_ratio:.1%}"
    extra = ours.extra_origin(theirs)
    change = f" ({abs(extra):.1%} {'more' if extra > 0 else 'less'})" if ours.against(theirs).lead("bytes") else ""
    origin = f"fetches {ours.origin_traffic} from the origin against {theirs.origin_traffic}{change}"
    link = ", but " if ours.against(theirs).lead("hits") * ours.against(theirs).lead("bytes") < 0 else ", and "
    return link.join((hits, origin) if objective == "hits" else (origin, hits))
