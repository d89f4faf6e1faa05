"""The nginx and the Varnish that deploy/ describes, with only their ports, paths and sizes replaced."""

import http.client
import json
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from checkout import ROOT
from servers import Process, free_port, program


@contextmanager
def open_folder():
    """Under root the servers' workers are other users, who cannot enter pytest's own folders."""
    with tempfile.TemporaryDirectory(prefix="forecache-edge-") as name:
        Path(name).chmod(0o755)
        yield Path(name)


def substitute(path, replacements):
    text = path.read_text()
    for old, new in replacements.items():
        assert old in text, f"{path.name} no longer has {old}"
        text = text.replace(old, str(new))
    path.write_text(text)


def _contents(cache_file):
    """An evicted file is a link to nothing."""
    try:
        return cache_file.read_bytes()
    except FileNotFoundError:
        return b""


class Reply(NamedTuple):
    status: int
    cache: str
    body: bytes


def exchange(port, path, headers=None, method="GET"):
    """Sends the path exactly as it is written. Returns the reply and its headers."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request(method, path, headers=headers or {})
        reply = connection.getresponse()
        return Reply(reply.status, reply.getheader("X-Cache-Status"), reply.read()), reply.headers
    finally:
        connection.close()


def get(port, path, headers=None, method="GET"):
    return exchange(port, path, headers, method)[0]


class Server(Process):
    def kill(self):
        """A master that is killed leaves its workers running."""
        self.process.terminate()
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            super().kill()


def rig_for(name, base):
    """The class that starts a registered server."""
    rigs = {rig.kind: rig for rig in base.__subclasses__()}
    assert name in rigs, (
        f"{name} has no test rig: give {base.__module__}.{base.__name__} a subclass with kind = {name!r}"
    )
    return rigs[name]


class Edge(Server):
    def prepare(self, root, ports=None):
        root.mkdir()
        self.root, self.folder, self.configuration = root, root / "agent", root / "configuration"
        self.access_log, self.peer_log = root / "forecache.log", root / "forecache-peers.log"
        self.port, self.agent_port, self.peer_port = ports or (free_port(), free_port(), free_port())
        shutil.copytree(ROOT / "deploy" / self.kind, self.configuration)

    def is_ready(self):
        return get(self.agent_port, "/", {"Forecache-Action": "ping"}).status == 204

    def get(self, path, headers=None, method="GET"):
        return get(self.port, path, headers, method)

    def reconfigure(self, file, replacements):
        self.stop()
        substitute(self.configuration / file, replacements)
        self.start()

    def marks(self, tree="held"):
        top = self.folder / tree
        return {"/" + str(path.relative_to(top)).removesuffix("?mark") for path in top.rglob("*[?]mark")}

    def logged(self):
        return [json.loads(line) for line in self.access_log.read_text("latin-1").splitlines()]


class Nginx(Edge):
    kind = "nginx"

    def __init__(self, root, origin, capacity, peer=None, ports=None):
        """`peer` is another cache's name and peer port."""
        self.prepare(root, ports)
        self.cache_folder = root / "cache"
        self.cache_folder.mkdir()
        files = self.configuration
        substitute(files / "nginx.conf", {"/run": root, "/var/log/nginx": root, "/var/lib/nginx": root})
        substitute(
            files / "site.conf",
            {
                "127.0.0.1:9000": f"127.0.0.1:{origin.port}",
                "listen 8080": f"listen 127.0.0.1:{self.port}",
                "127.0.0.1:8081": f"127.0.0.1:{self.agent_port}",
                "/var/lib/forecache-edge": self.folder,
                "/var/cache/forecache": self.cache_folder,
                "/var/log/nginx": root,
                "max_size=10g": f"max_size={capacity}",
                ":64m": ":2m",
            },
        )
        if peer:
            switched_on = {"# To send requests to the cache that the plan names: ": "", "# To serve other edges: ": ""}
            substitute(files / "site.conf", switched_on)
            substitute(files / "peers.conf", {"fra": peer[0], "192.0.2.2:8082": f"127.0.0.1:{peer[1]}"})
            substitute(files / "peer-port.conf", {":8082": f":{self.peer_port}", "/var/log/nginx": root})
        super().__init__([program("nginx"), "-c", files / "nginx.conf", "-g", "daemon off;"], root / "nginx.out")

    def files(self, zone):
        """Those that hold a reply."""
        paths = (self.cache_folder / zone).rglob("?" * 32)
        return [path for path in paths if b"\nKEY: " in _contents(path)]

    def stored(self, *zones):
        """The keys of the files on disk, once for each copy."""
        files = [_contents(path) for zone in zones or ("managed", "lru") for path in self.files(zone)]
        return sorted(file.split(b"\nKEY: ")[1].split(b"\n")[0].decode() for file in files if b"\nKEY: " in file)

    def has(self, path):
        return path in self.stored()

    def lose(self, path):
        for file in self.files("managed"):
            if b"\nKEY: %s\n" % path.encode() in _contents(file):
                file.unlink()

    def reopen_log(self):
        self.process.send_signal(signal.SIGUSR1)


class Varnish(Edge):
    kind = "varnish"

    def __init__(self, root, origin, capacity):
        program("varnishd")
        self.prepare(root)
        self.work, self.logger = root / "work", None
        substitute(self.configuration / "site.vcl", {"9000": origin.port, "/var/lib/forecache-edge": self.folder})
        environment = {
            "VARNISH_CLIENTS": f"127.0.0.1:{self.port}",
            "VARNISH_AGENT": f"127.0.0.1:{self.agent_port}",
            "VARNISH_PEERS": f"127.0.0.1:{self.peer_port}",
            "VARNISH_STORAGE": f"malloc,{capacity + (4 << 20)}",
            "VARNISH_WORK": str(self.work),
            "VARNISH_LOGS": str(root),
        }
        super().__init__([self.configuration / "start", "cache"], root / "varnish.out", environment)
        try:
            self.logger = _VarnishLog(self, "log", self.port, self.access_log)
        except BaseException:
            self.kill()
            raise

    def log_peers(self):
        return _VarnishLog(self, "peer-log", self.peer_port, self.peer_log)

    def admin(self, *command):
        subprocess.run([program("varnishadm"), "-n", self.work, "-t", "60", *command], check=True, capture_output=True)

    def has(self, path):
        return get(self.agent_port, quote(path, "/?="), {"Forecache-Action": "probe"}).status == 200

    def lose(self, path):
        get(self.agent_port, "/", {"Forecache-Action": "purge", "Forecache-Purge": path})

    def reopen_log(self):
        """In the foreground, varnishncsa takes a SIGHUP as an order to stop."""
        self.logger.stop()
        self.logger.start()

    def kill(self):
        if self.logger:
            self.logger.kill()
        super().kill()


class _VarnishLog(Process):
    def __init__(self, varnish, role, port, file):
        self.port, self.file = port, file
        super().__init__([varnish.configuration / "start", role], varnish.root / f"{role}.out", varnish.environment)

    def is_ready(self):
        """It logs only what follows its attaching. A POST is no demand."""
        get(self.port, "/", method="POST")
        return self.file.stat().st_size > 0
