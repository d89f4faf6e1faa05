"""What the rules in a plan make of a request's id."""

import pytest

from forecache_client import Plan, ReadAheadRules

LIMITS = {"slot_seconds": 10, "bytes_per_slot": None, "windows": None}
RULES = {
    "sequences": [
        {"pattern": "*/*/*/*_{n}.ts", "step": 1, "ahead": [0, 2, 1]},
        {"pattern": "*/*/*/*{n}.m#s", "step": 180000, "ahead": [1]},
        {"pattern": "*/*/*/*{n}.m#s", "step": 96256, "ahead": [1]},
        {"pattern": "*/*={n}", "step": 1, "ahead": [1]},
    ],
    "openings": {"index.m3u8": ["seg_01.ts"], "{name}.m3u8": ["{name}_01.ts"]},
    "hints": True,
    "limits": LIMITS,
}


def plan_with(rules=RULES, banned=()):
    return Plan(1, "v", {}, {}, {}, frozenset(banned), {}, (), rules and ReadAheadRules.read(rules))


@pytest.mark.parametrize(
    ("name", "followers"),
    [
        ("/vod/7/seg_00.ts", []),
        ("/vod/7/seg_01.ts", ["/vod/7/seg_02.ts", "/vod/7/seg_03.ts"]),
        ("/vod/any/name_99.ts", ["/vod/any/name_100.ts"]),
        ("/vod/7/360000.m4s", ["/vod/7/540000.m4s"]),
        ("/vod/7/96256.m4s", ["/vod/7/192512.m4s"]),
        ("/film.mp4#slice=9", ["/film.mp4#slice=10"]),
        ("/vod/7/index.m3u8", ["/vod/7/seg_01.ts", "/vod/7/index_01.ts"]),
        ("/vod/7/deeper/seg_01.ts", []),
        ("/vod/7/seg_" + "1" * 19 + ".ts", []),
        ("/vod/" + "x" * 2035 + "/s_99.ts", []),
        (None, []),
    ],
)
def test_followers_are_made_by_the_rule_whose_pattern_an_id_has(name, followers):
    assert list(plan_with().followers(name)) == followers


def test_a_hint_comes_first_and_only_while_hints_are_trusted():
    assert plan_with().followers("/vod/7/seg_05.ts", "/other") == ("/other", "/vod/7/seg_06.ts")
    assert plan_with().followers("/vod/7/seg_05.ts", "/vod/7/seg_06.ts") == ("/vod/7/seg_06.ts",)
    assert plan_with(RULES | {"hints": False}).followers("/a", "/other") == ()
    assert plan_with(None).followers("/vod/7/seg_05.ts", "/other") == ()


def test_nothing_banned_follows_or_is_followed():
    plan = plan_with(banned=["/vod/7/seg_02.ts"])
    assert plan.followers("/vod/7/seg_01.ts") == ("/vod/7/seg_03.ts",)
    assert plan.followers("/vod/7/seg_02.ts") == ()


def test_a_window_may_span_midnight():
    rules = ReadAheadRules.read(RULES | {"limits": LIMITS | {"windows": ["23:00-01:00", "12:00-13:00"]}})
    assert [hour for hour in range(24) if rules.is_open(86_400 + 3600 * hour)] == [0, 12, 23]
