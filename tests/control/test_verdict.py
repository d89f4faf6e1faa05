"""Is it helping, and what needs attention?"""

import pytest

from forecache.control import events
from forecache.control.agents import Standing
from forecache.control.views.health import assess
from forecache.control.views.spans import Spans
from forecache.control.views.trend import Trend
from forecache.control.views.verdict import Contest
from scenarios import Driver, one_cache


def contest(hits, origin_bytes):
    return Contest(1000, hits, 500, 1000, origin_bytes, 500)


@pytest.mark.parametrize(
    ("hits", "origin_bytes", "objective", "max_origin", "answer"),
    [
        (502, 502, "hits", 1.5, "level"),
        (600, 700, "hits", 1.5, "yes"),
        (600, 700, "hits", 1.1, "partly"),
        (600, 7000, "hits", None, "yes"),
        (600, 700, "bytes", 1.5, "no"),
        (400, 400, "hits", 1.5, "no"),
        (400, 400, "bytes", 1.5, "yes"),
        (500, 600, "hits", 1.5, "no"),
        (500, 400, "hits", 1.5, "partly"),
    ],
)
def test_the_answer_follows_the_objective_and_the_limit(hits, origin_bytes, objective, max_origin, answer):
    assert contest(hits, origin_bytes).answer(objective, max_origin) == answer


class Watched(Driver):
    def __init__(self, **settings):
        super().__init__(one_cache(50, "auto", **settings))
        self.trend = Trend()
        self.trend.note(self.controller.state, 1000.0)

    def serve(self, hits, fill_bytes=0, standing=Standing.LIVE):
        """1,000 requests, of which an LRU misses 100."""
        self.controller.apply(events.Agent(0, standing, filled=(1, fill_bytes)))
        rows = [{"object": f"o{n // 10}", "size": 1, "hit": n < hits} for n in range(1000)]
        self.play({"predictions": [], "requests": rows})
        self.trend.note(self.controller.state, 1010.0)
        return self

    def faults(self, now=1010.0, age=0):
        figures = self.controller.figures(None) | {"edges": {}, "plan_age_seconds": age}
        return {fault["fault"] for fault in assess(self.controller.config, figures, self.trend, now)["attention"]}


@pytest.mark.parametrize(("max_origin", "is_over"), [(1.5, True), (3, False), (None, False)])
def test_edges_may_fetch_what_the_deployment_allows(max_origin, is_over):
    site = Watched(fills={"max_origin": max_origin}).serve(hits=950, fill_bytes=200)
    assert ("origin_over_limit" in site.faults()) == is_over


def test_edges_that_are_behind_need_attention_for_an_hour_and_no_model_is_blamed_in_shadow_mode():
    live, shadow = Watched().serve(hits=300), Watched().serve(hits=300, standing=Standing.SHADOW)
    assert {"edges_behind", "model_far"} <= live.faults()
    assert shadow.faults() & {"edges_behind", "model_far"} == {"edges_behind"}
    assert not live.faults(now=4700.0)


@pytest.mark.parametrize(("slot", "limit"), [({"seconds": 10}, 90), ({"manual": True}, 900)])
def test_a_plan_is_stale_by_the_length_of_its_slots(slot, limit):
    site = Watched(slot=slot)
    assert (site.faults(age=limit), site.faults(age=limit + 1)) == (set(), {"stale_plan"})


@pytest.mark.parametrize(
    ("hits", "fill_bytes", "is_behind"),
    [(500, 0, False), (480, 0, False), (400, 0, True), (500, 300, True), (600, 900, False)],
)
def test_an_edge_is_called_behind_only_after_three_clear_spans(hits, fill_bytes, is_behind):
    span = {"compared": 1000, "compared_bytes": 1000, "compared_hits": hits, "compared_hit_bytes": hits}
    span |= {"compared_lru_hits": 500, "compared_lru_hit_bytes": 500, "fill_bytes": fill_bytes}
    spans, config = Spans(), Watched().controller.config
    told = [spans.judge(config, {name: n * value for name, value in span.items()}, 10.0 * n) for n in range(4)]
    assert [bool(judgement and judgement["behind"]) for judgement in told] == [False, False, False, is_behind]
    # The agent has restarted, or the store has gone back.
    assert spans.judge(config, span, 40.0) is None
