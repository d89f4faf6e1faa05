"""An nginx behind another, each with an agent."""

import signal

from edge.ordinary import LOG_IDS, OrdinaryNginx, TokenOrigin

ASKED, PINNED = "a.example/asked.mp4?v=1", "a.example/pinned.mp4?v=1"


def test_a_shield_holds_its_plan_counts_nothing_twice_and_is_purged_first(site):
    site.origin = origin = site.running.enter_context(TokenOrigin())
    caches = {"ams": {"capacity": 100_000, "parent": "shield"}, "shield": {"capacity": 100_000}}
    site.configure(caches=caches, log_ids=LOG_IDS)
    shield = site.edge(OrdinaryNginx, "shield")
    edge = site.running.enter_context(OrdinaryNginx(site.root / "ams", shield, 1_000_000))
    shields_agent = site.agent(shield, *shield.flags)
    site.agent(edge, *edge.flags)

    edge.get(ASKED)
    site.wait_for_requests(1)
    site.pin(PINNED, cache="shield")
    site.wait(lambda: origin.fetches[PINNED])
    site.pin(PINNED)
    site.settle()
    site.settle("shield")
    # The shield's status comes first, as it was when the edge fetched its copy.
    assert (edge.get(PINNED).cache, origin.fetches[PINNED]) == ("HIT, HIT", 1)

    origin.editions[ASKED] += 1
    shields_agent.process.send_signal(signal.SIGSTOP)
    site.control(purge=[ASKED])
    site.settle()
    assert edge.get(ASKED).cache == "MISS, HIT"
    shields_agent.process.send_signal(signal.SIGCONT)
    site.wait_for_purges()
    assert edge.get(ASKED).body == origin.body(ASKED)
    site.wait_for_requests(4)
    assert (site.report("shield")["live"], site.report("shield")["dropped_requests"]) == (True, 0)
