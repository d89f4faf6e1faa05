"""The command `forecache-edge`."""

import signal
import threading
from collections.abc import Sequence

from forecache_client import Client
from forecache_client.edge.agent import Agent
from forecache_client.edge.claims import LogClaim, claim_folder
from forecache_client.edge.errors import SetupError
from forecache_client.edge.logs import start_logging
from forecache_client.edge.settings import Settings, read_settings

GRACE_SECONDS = 3.0


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 0 on SIGTERM, 2 if the setup is wrong, and 1 on a crash. The server serves on in each case."""
    log = start_logging()
    try:
        settings = read_settings(arguments)
        log.setLevel(settings.log_level.upper())
        agent = _prepare(settings)
    except (SetupError, OSError) as error:
        log.error("cannot start", extra={"reason": str(error)})
        return 2
    for number in (signal.SIGTERM, signal.SIGINT):
        # From another thread, because the handler may have interrupted this one inside the event's own lock.
        signal.signal(number, lambda *_: threading.Thread(target=agent.workers.stopping.set).start())
    log.info("started", extra={"deployment": settings.deployment, "cache": settings.cache, "server": settings.server})
    if not settings.log.exists():
        log.warning("waiting for the access log to appear", extra={"log": str(settings.log)})
    agent.workers.run(GRACE_SECONDS)
    if fatal := agent.workers.fatal:
        log.error("cannot go on", extra={"reason": str(fatal)})
        return 2 if isinstance(fatal, SetupError) else 1
    log.info("stopped")
    return 0


def _prepare(settings: Settings) -> Agent:
    try:
        # A router needs every cache's part of the plan.
        cache = None if settings.route else settings.cache
        client = Client(settings.service, settings.deployment, token=settings.token, cache=cache)
    except ValueError as error:
        raise SetupError(f"the service's {error}") from None
    if settings.log.exists() and not settings.log.is_file():
        raise SetupError(f"--log: {settings.log} is not a plain file")
    claim_folder(settings.folder)
    log_claim = LogClaim(settings.log)
    log_claim.renew()
    agent = Agent(settings, client)
    agent.workers.add("log", "claim-log", log_claim.renew)
    return agent
