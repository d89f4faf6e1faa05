import threading
from contextlib import suppress

import httpx
import numpy as np

from scenarios import one_cache, paper_network, random_slots
from servers import Service, eventually


def test_after_kill_9_the_service_goes_on_with_the_same_plans(tmp_path, store_url):
    document = paper_network()
    slots = random_slots(np.random.default_rng(0), document, [f"o{n}" for n in range(30)], 45)
    with Service(tmp_path, store_url) as service:
        steady, killed = service.deployment("steady"), service.deployment("killed")
        for each in (steady, killed):
            each.put(document)
        expected, plans = steady.play(slots), killed.play(slots[:15])
        assert service.stop() == 0
        service.start()
        plans += killed.play(slots[15:30])
        service.kill()
        service.start()
        assert plans + killed.play(slots[30:]) == expected
        assert killed.get("stats", exact=True) == steady.get("stats", exact=True)


def test_kill_9_under_load_loses_no_acknowledged_batch(tmp_path, store_url):
    acknowledged = []
    with Service(tmp_path, store_url) as service:
        deployment = service.deployment("busy")
        deployment.put(one_cache(slot={"requests": 50}))

        def send(number):
            body = {"object": [f"o{number % 97}-{n}" for n in range(20)]}
            return deployment.send("requests", body, headers={"Idempotency-Key": str(number)})

        def load():
            with suppress(httpx.TransportError):
                for number in range(100_000):
                    acknowledged.append(send(number))

        loader = threading.Thread(target=load)
        loader.start()
        eventually(lambda: len(acknowledged) > 100)
        service.kill()
        loader.join()
        service.start()
        assert deployment.get("stats")["requests"] >= 20 * len(acknowledged)
        assert [send(number) for number in range(len(acknowledged) + 1)][:-1] == acknowledged
        assert deployment.get("stats")["requests"] == 20 * (len(acknowledged) + 1)


def test_the_last_hour_and_an_agents_silence_survive_a_stop_and_a_kill(tmp_path, store_url):
    with Service(tmp_path, store_url) as service:
        site = service.deployment("site")
        site.put(one_cache(edge_timeout_seconds=0.2))
        site.send("edges/c0", {"mode": "live"})
        eventually(lambda: not site.get("edges")["edges"]["c0"]["up"])
        for requests, end in ((200, service.kill), (400, service.stop)):
            site.send("requests", {"object": ["a"] * 200, "hit": [True, False] * 100})
            site.send("slots")
            before, silence = site.get("verdict"), site.get("edges")["edges"]["c0"]["silent_seconds"]
            end()
            service.start()
            after = site.get("verdict")
            assert (after["helping"], after["last_hour"]["requests"]) == (before["helping"], requests)
            assert after["last_hour"] | {"seconds": 0} == before["last_hour"] | {"seconds": 0}
            assert site.get("edges")["edges"]["c0"]["silent_seconds"] > silence
