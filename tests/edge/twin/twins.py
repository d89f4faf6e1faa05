"""Two servers with one configuration before one origin. One is steered by a real agent, and every viewer asks both."""

import random
import string
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count

import pytest

from edge.rig import open_folder
from edge.site import Agent, agent_command
from edge.twin.caches import CACHES, PYTHON, Nginx, VarnishLog
from edge.twin.media_origin import MediaOrigin
from edge.twin.viewers import Viewer

# The viewers' pause between rounds, in which the agent can do good or harm. No verdict depends on its length.
ROUND_SECONDS = 0.12
PATIENCE_SECONDS = 60
SERVED = (200, 206)
CARRIERS = {"cookie": ("Cookie", "session={}"), "authorization": ("Authorization", "Bearer {}")}


class Twins:
    def __init__(self, site, origin, plain, steered, deployment):
        self.site, self.origin, self.plain, self.steered, self.deployment = site, origin, plain, steered, deployment
        # The replies that differ, by the scene that asked.
        self._differences, self._scene, self.served = defaultdict(list), None, 0
        # The paths that the steered server had, when the plain one had to fetch them.
        self.gained, self._ranged = set(), set()

    def play(self, *scenes):
        """A scene is a generator that yields between rounds. They take turns, so that their viewers mingle."""
        running = {scene.__name__: scene(self, Cast(self.site, scene.__name__)) for scene in scenes}
        while running:
            for self._scene, rounds in list(running.items()):
                if next(rounds, "ended") == "ended":
                    del running[self._scene]
            time.sleep(ROUND_SECONDS)

    def judge(self, *faults):
        differences = [f"{scene}: {len(each)} differ, first {each[0]}" for scene, each in self._differences.items()]
        if differences or faults:
            pytest.fail("\n".join([*differences, *faults]), pytrace=False)

    def ask(self, viewer, path, headers=None, expected=SERVED):
        """`expected` is the plain server's status, so that two servers that fail alike do not pass."""
        plain = self._ask_plain(viewer, path, headers, expected)
        self._compare(viewer, path, plain, viewer.get(self.steered, path, headers or {}))
        return plain

    def ask_after_cleanup(self, viewer, path, expected=SERVED):
        """For a copy that the agent can judge only once it is stored. That it stays is the fault."""
        plain, deadline = self._ask_plain(viewer, path, None, expected), time.monotonic() + PATIENCE_SECONDS / 4
        while (steered := viewer.get(self.steered, path, {})) != plain and time.monotonic() < deadline:
            yield
        self._compare(viewer, path, plain, steered)

    def until(self, sign, awaited):
        """Yields rounds. Once the twins differ the verdict is in, so there is less reason to wait."""
        start = time.monotonic()
        while not sign():
            if time.monotonic() - start > PATIENCE_SECONDS / (6 if self._differences else 1):
                self.judge(f"{self._scene}: timed out waiting until {awaited}")
            yield

    def id_of(self, path):
        return (self.site.hosts[0] if self.site.ids.get("host") else "") + path

    def plan(self):
        return self.deployment.get("plan")

    def report(self):
        return self.deployment.get("edges")["edges"].get("steered", {})

    def _ask_plain(self, viewer, path, headers, expected):
        plain = viewer.get(self.plain, path, headers or {})
        assert plain.status in expected, f"the plain server's reply to {path} is {plain}"
        return plain

    def _compare(self, viewer, path, plain, steered):
        # The ranges of one viewing are one request, unless the file is sliced.
        is_range = steered.status == 206 and "slice" not in self.site.ids
        self.served += steered.status in SERVED and not (is_range and path in self._ranged)
        if is_range:
            self._ranged.add(path)
        if steered != plain or steered.has_operators_token:
            self._differences[self._scene].append(f"{path} for {viewer}\n  plain:   {plain}\n  steered: {steered}")
        elif steered.is_hit and not plain.is_hit:
            self.gained.add(path)


class Cast(random.Random):
    """One scene's viewers and names. They are the same in every run, however long another scene waits."""

    def __init__(self, site, seed):
        super().__init__(seed)
        self.site, self.serials = site, count(1)

    def name(self):
        """It has no digits, so it is in no sequence."""
        return "".join(self.choices(string.ascii_lowercase, k=8))

    def viewer(self, pays=True, host=None):
        site, token = self.site, f"{'paid' if pays else 'free'}-{next(self.serials)}"
        headers = {"Origin": self.choice(site.pages), "Accept-Encoding": self.choice((None, "gzip", "gzip, br"))}
        if site.tokens in CARRIERS:
            name, value = CARRIERS[site.tokens]
            headers[name] = value.format(token)
        query = f"?token={token}" if site.tokens == "query" else ""
        return Viewer(host or site.hosts[0], query, {name: value for name, value in headers.items() if value})


@contextmanager
def running_twins(site, kind, service, deployment):
    with open_folder() as root, ExitStack() as running:
        origin = running.enter_context(MediaOrigin(site))

        def start(name):
            shield = site.shield and running.enter_context(Nginx(root / f"{name}-shield", origin, site.shield))
            return running.enter_context(CACHES[kind](root / name, shield or origin, site))

        with ThreadPoolExecutor() as pool:
            plain, steered = pool.map(start, ("plain", "steered"))
        if kind == "varnish":
            running.enter_context(VarnishLog(steered))
        settings = {"slot": {"seconds": 1}, "fill_seconds": 0.05, "default_size": 12_000, "log_ids": site.ids}
        # A share of "auto" can reach 1, which leaves the plan no room for a prediction.
        reply = deployment.put({"caches": {"steered": {"capacity": site.capacity, "reactive": 0.5}}} | settings)
        assert reply.is_success, reply.text
        _, *command = agent_command(steered, service.url, deployment.name, "steered", "--attach", *steered.flags)
        command += [*site.credentials] if site.tokens else []
        agent = running.enter_context(Agent([PYTHON, *command], root / "agent.log"))
        try:
            yield Twins(site, origin, plain, steered, deployment)
            assert agent.process.poll() is None, "the agent has ended"
        finally:
            # pytest shows these with a failure.
            print(agent.log.read_text()[-3000:], deployment.get("edges"), sep="\n")
