"""What `forecache-edge` refuses, what it waits for, and how it is given a token."""

import json
import subprocess

import pytest

from edge.rig import Nginx
from edge.site import Agent, agent_command
from forecache_client.edge.settings import read_settings
from servers import Service


def refusal(site, edge, *flags):
    command = agent_command(edge, site.service.url, site.deployment.name, "ams", *flags)
    ended = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)
    assert ended.returncode == 2, ended.stderr
    return json.loads(ended.stderr.splitlines()[-1])["reason"]


def test_a_wrong_setup_is_refused_with_its_cause(site):
    edge = site.edge(Nginx)
    site.configure(placement="fractional")
    assert '"placement": "whole"' in refusal(site, edge)
    site.configure(log_ids={"query": True})
    assert "path alone" in refusal(site, edge)
    site.configure()
    assert "no cache" in refusal(site, edge, "--cache", "fra")
    assert "--location" in refusal(site, edge, "--location", "de")
    assert "--agent-url" in refusal(site, edge, "--agent-url", f"http://127.0.0.1:{edge.port}")
    assert site.report() == {}
    (edge.folder / "progress.json").write_text('{"format": 2}')
    assert "later release" in refusal(site, edge)
    (edge.folder / "progress.json").unlink()
    site.agent(edge)
    site.wait(lambda: site.agents[0].events("mode"))
    assert "another agent" in refusal(site, edge)


def test_an_agent_waits_for_its_deployment(site):
    edge = site.edge(Nginx)
    command = agent_command(edge, site.service.url, site.deployment.name, "ams")
    agent = site.running.enter_context(Agent(command, edge.root / "agent.log"))
    (warning,) = site.wait(lambda: agent.events("failing, and will keep trying"))
    assert f"there is no deployment {site.deployment.name}" in warning["reason"]
    assert edge.get("/early").status == 200
    site.configure()
    site.wait_for_requests(1)


def test_an_edges_token_is_enough(site, tmp_path):
    environment = {"FORECACHE_ADMIN_TOKEN": "an-administrators-long-token"}
    site.service = site.running.enter_context(Service(tmp_path, f"sqlite:///{tmp_path}/db", environment=environment))
    site.service.http.headers["Authorization"] = "Bearer an-administrators-long-token"
    site.deployment = site.service.deployment("guarded")
    site.configure()
    edge = site.edge(Nginx)
    assert "refuses this agent" in refusal(site, edge)
    (tmp_path / "token").write_text(site.deployment.post("tokens", {"role": "edge"}).json()["token"] + "\n")
    site.agent(edge, "--token-file", tmp_path / "token")
    site.pin("/a")
    site.settle()
    assert edge.get("/a").cache == "HIT"
    site.wait_for_requests(1)
    (tmp_path / "nginx.conf").write_text(
        "proxy_cache_path /absent keys_zone=z:1m max_size=1g;"
        "server { location / { proxy_cache z; proxy_pass http://origin; } }"
    )
    adding = "--nginx-conf", tmp_path / "nginx.conf", "--cache", "fra", "--token-file", tmp_path / "token"
    assert "only the admin token" in refusal(
        site, edge, *adding, "--log", tmp_path / "log", "--folder", tmp_path / "own"
    )


def test_a_flag_overrules_its_variable(capsys):
    values = {"DEPLOYMENT": "d", "CACHE": "ams", "FILL_RATE": "2MiB", "TOKEN": "secret"}
    environment = {f"FORECACHE_EDGE_{name}": value for name, value in values.items()}
    settings = read_settings(["--cache", "fra"], environment)
    assert (settings.deployment, settings.cache, settings.fill_rate, settings.token) == ("d", "fra", 2 << 20, "secret")
    with pytest.raises(SystemExit):
        read_settings([], environment | {"FORECACHE_EDGE_FILL_RATE": "fast"})
    assert "--fill-rate: must be a size" in capsys.readouterr().err
