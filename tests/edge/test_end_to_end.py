"""A real origin, cache server, agent and service."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

from edge.origin import body_of
from servers import Service


def test_the_cache_follows_the_plan_and_outlives_the_service_and_the_agent(site, edge, origin, tmp_path):
    site.service = service = site.running.enter_context(Service(tmp_path, f"sqlite:///{tmp_path}/state.db"))
    site.deployment = deployment = service.deployment("site")
    site.configure(capacity=4000)
    agent = site.agent(edge)

    played = 0
    for favourites in (["/a", "/b/1", "/b"], ["/c", "/d", "/e/", "/f"]):
        while not site.plan() >= set(favourites):
            assert played < 2000
            for path in favourites * 10:
                assert edge.get(path).body == body_of(path, 1000)
            played += len(favourites) * 10
            site.wait_for_requests(played)
            deployment.send("slots")
        assert site.settle()["objects"] == len(site.plan())
        site.wait(lambda: {path for path in origin.fetches if edge.has(path)} == edge.marks() == site.plan())

    deployment.send("predictions", {"predictions": [{"object": "/premiere", "weight": 100}]})
    assert site.settle()["failed"] == {}
    assert edge.get("/premiere") == (200, "HIT", body_of("/premiere", 1000))
    assert origin.fetches["/premiere"] == 1

    replies, done = [], threading.Event()

    def play():
        for number in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
            path = f"/new/{number}" if number % 2 else "/premiere"
            replies.append((path, edge.get(path)))

    with ThreadPoolExecutor() as pool:
        playing = pool.submit(play)
        try:
            for step in (lambda: None, service.kill, agent.kill):
                step()
                enough = len(replies) + 200
                site.wait(lambda enough=enough: playing.done() or len(replies) > enough)
        finally:
            done.set()
        playing.result()
    assert all((reply.status, reply.body) == (200, body_of(path, 1000)) for path, reply in replies)
    assert {reply.cache for path, reply in replies if path == "/premiere"} == {"HIT"}

    # The log was the buffer.
    service.start()
    agent.start()
    site.wait_for_requests(played + 1 + len(replies))
    assert agent.stop() == 0
