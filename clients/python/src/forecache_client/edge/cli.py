"""The command `forecache-edge`."""

import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from functools import partial

from forecache_client import Client
from forecache_client.edge.agent import Agent
from forecache_client.edge.claims import LogClaim, claim_folder, claim_zone
from forecache_client.edge.errors import SetupError
from forecache_client.edge.logs import start_logging
from forecache_client.edge.settings import Settings, read_settings
from forecache_client.edge.setup.check import check
from forecache_client.edge.setup.reloads import Reloads

log = logging.getLogger(__name__)

GRACE_SECONDS = 3.0


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 0 on SIGTERM, 2 if the setup is wrong, and 1 on a crash. The server serves on in each case."""
    logger, restarting = start_logging(), threading.Event()
    try:
        settings = read_settings(arguments)
        logger.setLevel(settings.log_level.upper())
        if settings.check:
            return 0 if check(settings, _client(settings)) else 2
        agent = _prepare(settings)
    except (SetupError, OSError) as error:
        # Lines that are to be copied must not be escaped.
        reason, _, lines = str(error).partition("\n")
        print(f"{lines}\n\n" if lines else "", end="", flush=True)
        log.error("cannot start", extra={"reason": reason})
        return 2
    if settings.nginx_conf:
        reloads = Reloads(settings, partial(read_settings, arguments), partial(_follow, agent, settings, restarting))
        agent.workers.add("reloads", "watch-nginx", reloads.watch)
    _run(agent, settings, restarting)
    if fatal := agent.workers.fatal:
        log.error("cannot go on", extra={"reason": str(fatal)})
        return 2 if isinstance(fatal, SetupError) else 1
    if restarting.is_set():
        # As the same process, so that whoever supervises it sees no exit.
        again = sys.argv[1:] if arguments is None else arguments
        os.execv(sys.executable, [sys.executable, "-m", "forecache_client.edge", *again])
    log.info("stopped")
    return 0


def _run(agent: Agent, settings: Settings, restarting: threading.Event) -> None:
    def stop() -> None:
        restarting.clear()
        agent.workers.stopping.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        # From another thread, because the handler may have interrupted this one inside the event's own lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop).start())
    names = ("deployment", "cache", "server", "agent_url", "log", "folder")
    log.info("started", extra={name: getattr(settings, name) for name in names})
    if not settings.log.exists():
        log.warning("waiting for the access log to appear", extra={"log": str(settings.log)})
    # It keeps an entry for each cached object and makes few cycles, so a search for them seldom finds any.
    gc.set_threshold(50_000, 20, 100)
    agent.workers.run(GRACE_SECONDS)


def _follow(agent: Agent, old: Settings, restarting: threading.Event, new: Settings) -> None:
    if new == old:
        agent.compare_with(new)
    elif not agent.workers.stopping.is_set():
        log.info("nginx's configuration has changed, so the agent starts again")
        restarting.set()
        agent.workers.stopping.set()


def _client(settings: Settings) -> Client:
    try:
        # A router needs every cache's part of the plan.
        cache = None if settings.route else settings.cache
        return Client(settings.service, settings.deployment, token=settings.token, cache=cache)
    except ValueError as error:
        raise SetupError(f"the service's {error}") from None


def _prepare(settings: Settings) -> Agent:
    client = _client(settings)
    if settings.log.exists() and not settings.log.is_file():
        raise SetupError(f"--log: {settings.log} is not a plain file")
    claim_folder(settings.folder)
    if settings.found.shares_log and settings.cache_folder:
        claim_zone(settings.cache_folder)
    log_claim = LogClaim(settings.log, settings.found.shares_log)
    log_claim.renew()
    agent = Agent(settings, client)
    agent.workers.add("log", "claim-log", log_claim.renew)
    return agent
