"""The demo of docker-compose.yml without containers, on two replicas, under a real Prometheus."""

import json
import math
import re
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import yaml

from checkout import ROOT
from deploy.stack import services_with_secrets
from edge.rig import Server, open_folder, substitute
from servers import Process, Redis, Service, eventually, free_port, program

PANELS = json.loads((ROOT / "deploy/grafana/dashboards/forecache.json").read_text())["panels"]
QUERIES = {
    (panel["title"], target["legendFormat"]): target["expr"] for panel in PANELS for target in panel.get("targets", [])
}
# What each deployment of the demo cannot show. The other must.
LACKS = {
    "cdn": re.compile(r"regret_bound|account_|forecache_budget_"),
    "budgeted": re.compile(
        r"edge_|observed|compared|source_weight|origin_budget|read_ahead_(fetch|hits|wasted|too_soon_total)"
    ),
}


class Prometheus(Process):
    def __init__(self, folder, replicas):
        self.port = free_port()
        shutil.copytree(ROOT / "deploy/prometheus", folder)
        targets = ", ".join(f'"127.0.0.1:{replica.port}"' for replica in replicas)
        substitute(folder / "prometheus.yml", {"forecache:8000": targets, ": 5s": ": 1s", ": 15s": ": 1s"})
        flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
        super().__init__([program("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{self.port}"], folder / "log")

    def is_ready(self):
        return httpx.get(f"http://127.0.0.1:{self.port}/-/ready", trust_env=False).is_success

    def ask(self, route, **query):
        reply = httpx.get(f"http://127.0.0.1:{self.port}/api/v1/{route}", params=query, trust_env=False)
        assert reply.is_success, reply.text
        return reply.json()["data"]

    def values(self, query, deployment="cdn", window="20s"):
        """By the series' labels. Grafana's variables are filled in, and what it could not draw is left out."""
        for name, value in (("$deployment", deployment), ("$__rate_interval", window), ("$__range", "30m")):
            query = query.replace(name, value)
        found = {
            tuple(row["metric"].values()): float(row["value"][1]) for row in self.ask("query", query=query)["result"]
        }
        return {labels: value for labels, value in found.items() if math.isfinite(value)}


class DemoNginx(Server):
    def __init__(self, root, origin):
        root.mkdir()
        self.port, self.access_log = free_port(), root / "forecache.log"
        self.folder, self.cache_folder = root / "agent", root / "cache"
        for name in ("demo/nginx.conf", "nginx/attach.conf"):
            shutil.copy(ROOT / "deploy" / name, root)
        places = dict.fromkeys(("/run", "/var/log/nginx", "/var/lib/nginx"), root) | {
            "/var/cache/site": self.cache_folder
        }
        substitute(root / "nginx.conf", places | {"8080": f"127.0.0.1:{self.port}", ":9000": f":{origin.port}"})
        super().__init__([program("nginx"), "-c", root / "nginx.conf", "-g", "daemon off;"], root / "nginx.out")


class DemoProgram(Process):
    def __init__(self, folder, name, service, addresses, **more):
        first, *rest = service["command"]
        command = [Path(sys.executable).with_name(first), *(word.replace("$$", "$") for word in rest)]
        if first == "python":
            command[1] = ROOT / "deploy/demo" / command[1]
        environment = {variable: addresses.get(value, value) for variable, value in service["environment"].items()}
        super().__init__(command, folder / f"{name}.log", environment | {k: str(v) for k, v in more.items()})

    def is_ready(self):
        return True


@pytest.fixture(scope="module")
def demo():
    with open_folder() as folder, ExitStack() as running:
        start, services = running.enter_context, services_with_secrets(folder)
        settings = services["forecache"]["environment"]
        store = start(Redis(folder / "redis", *services["redis"]["command"][1:]))
        store_url = settings["FORECACHE_STORE"].replace("redis:6379", f"127.0.0.1:{store.port}")
        replicas = [start(Service(folder, store_url, environment=settings)) for _ in range(2)]
        prometheus = start(Prometheus(folder / "prometheus", replicas))
        origin = SimpleNamespace(port=free_port())
        nginx = start(DemoNginx(folder / "nginx", origin))
        addresses = {
            "http://forecache:8000": replicas[0].url,
            "http://nginx:8080": f"http://127.0.0.1:{nginx.port}",
            "9000": str(origin.port),
        }
        places = {
            "FORECACHE_EDGE_AGENT_URL": f"http://127.0.0.1:{nginx.port}",
            "FORECACHE_EDGE_LOG": nginx.access_log,
            "FORECACHE_EDGE_FOLDER": nginx.folder,
            "FORECACHE_EDGE_CACHE_FOLDER": nginx.cache_folder,
        }
        with DemoProgram(folder, "deployments", services["deployments"], addresses) as setup:
            assert setup.process.wait(60) == 0, setup.log.read_text()
        programs = [
            start(DemoProgram(folder, name, services[name], addresses, **places))
            for name in ("origin", "traffic", "agent", "recommender")
        ]
        eventually(
            lambda: sum(prometheus.values('forecache_location_requests_total{deployment="cdn"}').values()) > 800, 90
        )
        yield SimpleNamespace(prometheus=prometheus, replicas=replicas)
        assert [each.log.read_text() for each in programs if each.process.poll() is not None] == []


@pytest.mark.parametrize("deployment", LACKS)
def test_every_panel_has_data(demo, deployment):
    wanted = {name: query for name, query in QUERIES.items() if not LACKS[deployment].search(query)}
    assert not any(all(lacks.search(query) for lacks in LACKS.values()) for query in QUERIES.values())
    for name, query in wanted.items():
        labels = set(re.findall(r"\{\{(\w+)\}\}", name[1]))
        found = eventually(lambda query=query: demo.prometheus.values(query, deployment), 30, name)
        assert labels or len(found) == 1, name


def test_every_alert_runs_on_metrics_that_exist_and_none_fires(demo):
    (group,) = demo.prometheus.ask("rules")["groups"]
    assert len(group["rules"]) == len(
        yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"][0]["rules"]
    )
    for rule in group["rules"]:
        assert (rule["health"], rule["state"] == "firing") == ("ok", False), rule
        for selector in re.findall(r"forecache_\w+|up\{.*?\}", rule["query"]):
            assert demo.prometheus.values(selector), selector


def test_the_useful_recommender_stands_out(demo):
    trust = demo.prometheus.values(QUERIES["Trust", "{{source}}"])
    assert trust["foresight",] > 3 * trust["guesswork",]


def test_the_panels_stay_right_when_each_replica_in_turn_hands_its_deployments_over(demo):
    prometheus, ready = demo.prometheus, QUERIES["Replicas ready", "ready"]
    of_deployments = [query for query in QUERIES.values() if "$deployment" in query]

    def lines():
        return [set(prometheus.values(query, name, window="5m")) for query in of_deployments for name in LACKS]

    before = lines()
    for replica in demo.replicas:
        replica.stop()
        eventually(
            lambda: prometheus.values(ready) == {(): 1} and prometheus.values("forecache_owned_deployments == 2")
        )
        replica.start()
        eventually(lambda: prometheus.values(ready) == {(): 2})
    eventually(lambda: lines() == before, awaited="the same lines in every panel")
    for name in LACKS:
        # The demo plays 40 requests a second. Those of an outage come late, and none may count twice.
        eventually(lambda name=name: 30 < prometheus.values(QUERIES["Requests", "requests"], name, "30s")[()] < 45, 40)
