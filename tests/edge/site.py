"""Real agents, and a deployment that ties them to their edges and the service."""

import json
import sys

from servers import Process, eventually


def agent_command(edge, service, deployment, cache, *flags):
    command = [sys.executable, "-m", "forecache_client.edge", "--service", service, "--deployment", deployment]
    command += ["--cache", cache, "--server", edge.kind, "--agent-url", f"http://127.0.0.1:{edge.agent_port}"]
    command += ["--log", edge.access_log, "--folder", edge.folder, "--cache-folder", edge.root / "cache"]
    return [*command, "--interval-seconds", 0.05, "--report-seconds", 0.1, *flags]


class Agent(Process):
    def start(self):
        self.starts = len(self.events("started")) if self.log.exists() else 0
        super().start()

    def is_ready(self):
        return len(self.events("started")) > self.starts

    def events(self, message):
        lines = self.log.read_text().split("\n")[:-1]
        return [event for line in lines if (event := json.loads(line))["message"] == message]


def wait_for(condition, *processes):
    """Shows the processes' logs if the time runs out."""
    try:
        return eventually(condition, 90)
    except AssertionError as error:
        raise AssertionError("\n".join([str(error), *(each.log.read_text()[-3000:] for each in processes)])) from None


class Site:
    """One deployment with its edges and agents, all of which end with `running`."""

    def __init__(self, root, running, origin, service, deployment):
        self.root, self.running, self.origin = root, running, origin
        self.service, self.deployment, self.agents = service, deployment, []

    def configure(self, capacity=10_000, reactive=0, **more):
        caches = {"ams": {"capacity": capacity, "reactive": reactive}}
        reply = self.deployment.put({"caches": caches, "slot": {"manual": True}, "default_size": 1000} | more)
        assert reply.is_success, reply.text

    def edge(self, kind, name="ams", capacity=1_000_000, **more):
        return self.running.enter_context(kind(self.root / name, self.origin, capacity, **more))

    def agent(self, edge, *flags, environment=None):
        """Returns once the service has heard it."""
        cache = edge.root.name
        command = agent_command(edge, self.service.url, self.deployment.name, cache, *flags)
        agent = Agent(command, edge.root / "agent.log", environment)
        self.agents.append(self.running.enter_context(agent))
        self.wait(lambda: self.report(cache).get("version"))
        return agent

    def wait(self, condition):
        return wait_for(condition, *self.agents)

    def report(self, cache="ams"):
        return self.deployment.get("edges")["edges"].get(cache, {})

    def plan(self, cache="ams"):
        return set(self.deployment.get("plan")["caches"][cache]["objects"])

    def control(self, **controls):
        self.deployment.send("controls", controls)
        self.deployment.send("slots")

    def pin(self, *objects, cache="ams"):
        self.control(pin=[{"object": name, "caches": [cache]} for name in objects])

    def settle(self, cache="ams"):
        """Waits until the agent has done all that it can about the plan, and returns its report."""

        def settled():
            report = self.report(cache)
            done = report["missing"] == len(report["failed"]) and not report["extra"]
            return done and report["version"] == self.deployment.get("plan")["version"] and report

        return self.wait(settled)

    def wait_for_requests(self, count):
        self.wait(lambda: self.deployment.get("stats")["requests"] >= count)
        assert self.deployment.get("stats")["requests"] == count

    def wait_for_purges(self):
        self.wait(lambda: self.report().get("purged") == self.deployment.get("plan")["purged"])
