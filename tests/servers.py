"""Real servers on loopback, started and ended by the tests."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import redis

from checkout import ROOT
from forecache.runtime.ownership.leases import Leases
from forecache.store.urls import open_store
from forked import Forked

FORECACHE = (sys.executable, "-m", "forecache")

# The system may offer a port again before the server that was given it has started.
_recent_ports = deque(maxlen=100)


def free_port():
    while True:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
        if port not in _recent_ports:
            _recent_ports.append(port)
            return port


def program(name):
    path = shutil.which(name, path=f"{ROOT}/.tools/bin:{os.environ['PATH']}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def eventually(condition, seconds=20, awaited="a condition"):
    deadline = time.monotonic() + seconds
    while True:
        try:
            if found := condition():
                return found
        except (OSError, httpx.TransportError):
            pass
        assert time.monotonic() < deadline, f"timed out waiting for {awaited}"
        time.sleep(0.05)


def settled_owner(store_url, name):
    """After a replica has started, deployments move. Waits until this one has, and returns its owner's URL."""
    leases = Leases(open_store(store_url), "onlooker", print)
    # Playwright keeps an event loop running in this thread.
    with ThreadPoolExecutor() as pool:
        pool.submit(asyncio.run, leases.tick()).result()
    eventually(lambda: leases.store.holder(name) == leases.preferred(name))
    return leases.preferred(name)


class Process:
    def __init__(self, command, log, environment=None):
        self.command, self.log, self.environment = [str(part) for part in command], log, environment or {}
        self.start()

    def start(self):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("FORECACHE_")}
        self.process = self.spawn(inherited | self.environment)
        try:
            eventually(lambda: self.process.poll() is not None or self.is_ready(), 240)
            assert self.process.poll() is None, self.log.read_text()
        except BaseException:
            self.kill()
            raise

    def spawn(self, environment):
        with self.log.open("ab") as output:
            return subprocess.Popen(self.command, stdout=output, stderr=output, env=environment)

    def is_ready(self):
        socket.create_connection(("127.0.0.1", self.port), 1).close()
        return True

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()


class Redis(Process):
    def __init__(self, folder, *options):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.client = redis.Redis("127.0.0.1", self.port, decode_responses=True)
        folder.mkdir(exist_ok=True)
        settings = ["--port", self.port, "--bind", "127.0.0.1", "--dir", folder, "--save", "", "--appendonly", "yes"]
        super().__init__([program("redis-server"), *settings, *options], folder / "redis.log")


class Sentinel(Process):
    def __init__(self, folder, master):
        self.port = free_port()
        self.client = redis.Redis("127.0.0.1", self.port, decode_responses=True, protocol=2)
        folder.mkdir()
        (folder / "sentinel.conf").write_text(
            f"port {self.port}\nbind 127.0.0.1\ndir {folder}\nsentinel monitor main 127.0.0.1 {master.port} 1\n"
            "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000\n"
        )
        super().__init__([program("redis-server"), folder / "sentinel.conf", "--sentinel"], folder / "sentinel.log")


class Service(Process):
    # The tests turn this on. Benchmarks measure a process of its own.
    forks = False

    def __init__(self, folder, store, *flags, environment=None, command=FORECACHE):
        self.connect(free_port())
        command = [*command, "serve", "--port", self.port, "--store", store, *flags]
        super().__init__(command, folder / f"service-{self.port}.log", environment)

    def spawn(self, environment):
        """Another command, or a variable that Python or a library reads as it loads, needs a new interpreter."""
        command, arguments = tuple(self.command[: len(FORECACHE)]), self.command[len(FORECACHE) :]
        if self.forks and command == FORECACHE and all(name.startswith("FORECACHE_") for name in self.environment):
            return Forked(arguments, self.log, environment)
        return super().spawn(environment)

    def connect(self, port, token=None):
        self.port, self.url = port, f"http://127.0.0.1:{port}"
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)

    def is_ready(self):
        return self.http.get("/readyz").status_code == 200

    def deployment(self, name):
        return Deployment(self.http, name)


def altered(code):
    """A `command` for a service that runs some code first, to bring on a fault or to shorten a wait."""
    return sys.executable, "-c", f"{code}\nimport sys, forecache.cli\nsys.exit(forecache.cli.main())"


class Deployment:
    def __init__(self, http, name):
        self.http, self.name, self.path = http, name, f"/v1/deployments/{name}"

    def put(self, document, **more):
        return self.http.put(self.path, json=document, **more)

    def post(self, route, body=None, **more):
        return self.http.post(f"{self.path}/{route}", json=body, **more)

    def send(self, route, body=None, **more):
        reply = self.post(route, body, **more)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def get(self, route, **query):
        reply = self.http.get(f"{self.path}/{route}", params=query)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def play(self, slots):
        plans = []
        for slot in slots:
            for body in slot["predictions"]:
                self.send("predictions", body)
            plans.append(self.get("plan"))
            self.send("requests", {"requests": slot["requests"]})
            self.send("slots")
        return plans
