"""From viewers' requests to the service's rules and back to the edge, with a real agent."""

import time
from contextlib import ExitStack
from itertools import count

from edge.ordinary import LOG_IDS, OrdinaryNginx, TokenOrigin
from edge.rig import open_folder
from edge.site import Site
from servers import Service


def test_an_edge_learns_to_read_ahead_and_goes_on_without_the_service():
    with open_folder() as root, ExitStack() as running:
        service = running.enter_context(Service(root, f"sqlite:///{root}/state.db"))
        origin = running.enter_context(TokenOrigin())
        site = Site(root, running, origin, service, service.deployment("video"))
        site.configure(8 << 20, None, log_ids=LOG_IDS, default_size=10_000, slot={"seconds": 1}, fill_seconds=0.1)
        edge, numbers = site.edge(OrdinaryNginx, capacity=8 << 20), count(1)
        site.agent(edge, *edge.flags)

        def play_on():
            number = next(numbers)
            for title in "abcdefgh":
                edge.get(f"a.example/{title}/seg_{number}.ts")
            time.sleep(0.3)
            return site.report().get("read_ahead_hits")

        site.wait(play_on)
        site.wait_for_requests(8 * (next(numbers) - 1))
        origin.statuses["a.example/short/seg_6.ts"] = 404
        edge.get("a.example/short/seg_5.ts")
        site.wait(lambda: site.report()["read_ahead_absent"])

        service.kill()
        edge.get("a.example/unseen/seg_5.ts")
        site.wait(lambda: origin.fetches["a.example/unseen/seg_6.ts"])
        assert edge.get("a.example/unseen/seg_6.ts").cache == "HIT"
