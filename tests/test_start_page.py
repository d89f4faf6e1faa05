"""docs/start.md from top to bottom on a real nginx, as it is written but for the folders and the ports."""

import json
import os
import re
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx

from checkout import ROOT, run
from servers import Process, eventually, free_port, program

NGINX = """daemon off; {user} pid nginx.pid; events {{}}
http {{
    {temporary}
    {lines}
    access_log log/access.log;
    server {{
        listen 127.0.0.1:{port};
        location / {{
            proxy_pass http://127.0.0.1:{origin};
            proxy_cache site;
            add_header X-Cache $upstream_cache_status;
        }}
    }}
    server {{ listen 127.0.0.1:{origin}; access_log off; root files; expires 1h; }}
}}"""


class Listening(Process):
    def __init__(self, command, port, log, environment=None):
        self.port = port
        super().__init__(command, log, environment)

    def __exit__(self, *error):
        # Killing nginx would leave its workers behind.
        self.stop()


def configure(folder, lines, port, origin):
    temporary = " ".join(f"{kind}_temp_path tmp;" for kind in ("client_body", "proxy", "fastcgi", "scgi", "uwsgi"))
    user = "user root;" if os.geteuid() == 0 else ""
    text = NGINX.format(user=user, temporary=temporary, lines=lines, port=port, origin=origin)
    (folder / "nginx.conf").write_text(text)


def test_an_operator_gets_from_their_log_to_a_steered_nginx(tmp_path):
    port, origin, service_port = free_port(), free_port(), free_port()
    service = f"http://127.0.0.1:{service_port}"
    here = {
        "/var/log/nginx": f"{tmp_path}/log",
        "/var/cache/nginx/site": f"{tmp_path}/cache",
        "/var/lib/forecache-edge/site": f"{tmp_path}/agent",
        "/etc/nginx": str(tmp_path),
        "http://127.0.0.1:8000": service,
    }
    page = re.sub("|".join(map(re.escape, here)), lambda found: here[found[0]], (ROOT / "docs/start.md").read_text())
    (cache,) = re.findall(r"```nginx\n(.*?)```", page, re.DOTALL)
    (checked,) = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    steps = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    replay, serve, check, reload, shadow, status, stats, steer, pin, go_back = steps

    for folder in ("log", "files"):
        (tmp_path / folder).mkdir()
    for name in ("film.mp4", "premiere.mp4"):
        (tmp_path / "files" / name).write_bytes(bytes(5000))
        # The agent takes back a file that has only just been written.
        os.utime(tmp_path / "files" / name, (1e9, 1e9))
    nginx = [program("nginx"), "-p", str(tmp_path), "-c", "nginx.conf", "-e", "log/error.log"]
    settings = {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "FORECACHE_PORT": str(service_port),
        "FORECACHE_STORE": f"sqlite:///{tmp_path}/state.db",
        "FORECACHE_URL": service,
        "FORECACHE_EDGE_SERVICE": service,
        "FORECACHE_EDGE_FOLDER": f"{tmp_path}/agent",
        "no_proxy": "127.0.0.1",
    }

    def shell(script):
        functions = f'nginx() {{ {" ".join(nginx)} "$@"; }}; curl() {{ command curl --silent --fail "$@"; }}\n'
        return run("bash", "-ec", functions + script, cwd=tmp_path, env=os.environ | settings)

    def get(url, **more):
        return httpx.get(url, trust_env=False, timeout=60, **more)

    def view(name):
        return get(f"http://127.0.0.1:{port}/{name}", headers={"Host": "cdn.example"}).headers["X-Cache"]

    def edge():
        return get(f"{service}/v1/deployments/site/stats").json()["edges"].get("ams", {})

    configure(tmp_path, cache, port, origin)
    with ExitStack() as running:
        running.enter_context(Listening(nginx, port, tmp_path / "nginx.out"))
        assert [view("film.mp4") for _ in range(3)] == ["MISS", "HIT", "HIT"]
        assert "LRU" in shell(replay)

        running.enter_context(
            Listening(["bash", "-c", f"exec {serve}"], service_port, tmp_path / "serve.out", settings)
        )
        eventually(lambda: get(f"{service}/readyz").is_success, 240)
        printed = shell(f"{check.strip()} || test $? = 2")
        lines = re.findall(r"(?ms)^(?:log_format|access_log) .*?;$", printed)
        configure(tmp_path, cache + "\n".join(lines), port, origin)
        shell(reload)
        eventually(lambda: view("film.mp4") and (tmp_path / "log/forecache.log").read_text())
        assert shell(check) == checked

        with Listening(["bash", "-c", f"exec {shadow}"], port, tmp_path / "agent.out", settings):
            eventually(lambda: get(f"{service}/v1/deployments/site").is_success, 60)
            eventually(lambda: view("film.mp4") and json.loads(shell(stats))["requests"] and edge(), 60)
            assert edge()["standing"] == "shadow"
            assert "ams" in shell(status)

        running.enter_context(Listening(["bash", "-c", f"exec {steer}"], port, tmp_path / "agent.out", settings))
        shell(pin)
        eventually(lambda: edge()["fills"] and "/premiere.mp4" in (tmp_path / "log/forecache.log").read_text(), 90)
        assert view("premiere.mp4") == "HIT"

        shell(go_back)
        eventually(lambda: edge()["standing"] == "lru", 60)
        assert view("premiere.mp4") == "HIT"


def test_the_readmes_commands_are_those_of_the_page():
    (commands,) = re.findall(r"```console\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    assert set(commands.splitlines()) <= set((ROOT / "docs/start.md").read_text().splitlines())
