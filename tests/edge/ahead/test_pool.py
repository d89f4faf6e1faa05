"""Caches behind a balancer that picks one by the URL."""

from contextlib import ExitStack

from edge.ahead.test_by_manifest import Edge, hls
from edge.ordinary import LOG_IDS, OrdinaryNginx, TokenOrigin, Viewer
from edge.rig import Server, open_folder
from edge.site import Site
from forecache.control.views.health import _of_edge
from servers import free_port, program

BALANCER = """
pid {root}/balancer.pid;
error_log {root}/balancer.log;
events {{}}
http {{
    access_log off;
    client_body_temp_path {root}/temp;
    proxy_temp_path {root}/temp;
    fastcgi_temp_path {root}/temp;
    scgi_temp_path {root}/temp;
    uwsgi_temp_path {root}/temp;
    proxy_set_header Host $host;
    server {{
        listen 127.0.0.1:{port};
        location / {{ proxy_pass http://127.0.0.1:{ams}; }}
        location ~ /fra {{ proxy_pass http://127.0.0.1:{fra}; }}
    }}
}}
"""


class Balancer(Server):
    """A file whose name starts with fra belongs on that cache."""

    def __init__(self, root, ams, fra):
        self.port = free_port()
        (root / "balancer.conf").write_text(BALANCER.format(root=root, port=self.port, ams=ams.port, fra=fra.port))
        super().__init__([program("nginx"), "-c", root / "balancer.conf", "-g", "daemon off;"], root / "balancer.out")

    def is_ready(self):
        return Viewer(self.port).connection.connect() or True


def test_followers_land_on_their_owners_who_neither_chain_on_nor_keep_errors(service, deployment):
    with open_folder() as root, ExitStack() as running:
        site = Site(root, running, origin := running.enter_context(TokenOrigin()), service, deployment)
        caches = {name: {"capacity": 8 << 20} for name in ("ams", "fra")}
        site.configure(caches=caches, log_ids=LOG_IDS, slot={"seconds": 3600})
        more = "proxy_ignore_headers Cache-Control; proxy_cache_valid 404 1h;"
        edges = [site.edge(OrdinaryNginx, name, 8 << 20, more=more) for name in caches]
        balancer = running.enter_context(Balancer(root, *edges))
        for edge in edges:
            site.agent(edge, *edge.flags, "--balancer-url", f"http://127.0.0.1:{balancer.port}")
        viewer, names = Viewer(balancer.port), ["fra-x.ts", "ams-q.ts", "fra-c.ts", "ams-late.ts"]
        origin.texts["a.example/t/index.m3u8"] = hls(f"{name}?QUERY" for name in names).encode()
        origin.statuses["a.example/t/ams-late.ts"] = 404

        def total(counter):
            return sum(site.report(cache)[f"read_ahead_{counter}"] for cache in caches)

        viewer.get("a.example/t/index.m3u8")
        for played, name in enumerate(names[:3]):
            site.wait(lambda played=played: total("fetches") > played and total("manifests") == 2)
            assert not origin.fetches[f"a.example/t/{names[played + 1]}"]
            assert viewer.get(f"a.example/t/{name}").cache == "HIT"
        site.wait(lambda: total("absent") and total("hits") == 3)
        site.wait_for_requests(4)
        assert site.report("fra")["fill_bytes"] == 2 * origin.size
        assert "pool_mark" not in site.report()
        assert all("token=viewer" in query and "X-Secret" not in sent for _, query, sent in origin.asked)
        del origin.statuses["a.example/t/ams-late.ts"]
        site.wait(lambda: viewer.get("a.example/t/ams-late.ts").status == 200)


def test_read_ahead_that_is_not_used_stops_says_why_and_resumes(monkeypatch, caplog):
    edge = Edge(monkeypatch)
    for title in range(250):
        edge.get(f"/{title}/1.ts")
    assert 45 < len(edge.fetched) < 65
    (fault,) = _of_edge("ams", edge.ahead.describe() | {"up": True})
    assert "--balancer-url" in fault.message
    assert "read-ahead has stopped" in caplog.text
    for number in range(400):
        edge.get(f"/film/{number}.ts")
    assert edge.ahead.describe()["read_ahead_stopped"] is None


def test_an_agent_that_sees_every_third_segment_names_the_flag_though_it_fetches_nothing(monkeypatch):
    edge, names = Edge(monkeypatch), [f"{number}.ts" for number in range(120)]
    edge.texts["/t/index.m3u8"] = hls(names)
    assert not [url for name in ("index.m3u8", *names[1::3]) for url in edge.get(f"/t/{name}")]
    assert "--balancer-url" in edge.ahead.describe()["read_ahead_stopped"]
