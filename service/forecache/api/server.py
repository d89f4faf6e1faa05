"""Runs the service as a process: its socket, its log and its signals."""

import logging
import re
import signal
import socket
from argparse import Namespace

import uvicorn

from forecache import limits
from forecache.api.app import create_app
from forecache.api.guards.access import is_loopback
from forecache.api.guards.connections import BoundedProtocol
from forecache.errors import InputError
from forecache.runtime.diagnostics import start_logging
from forecache.runtime.memory import Budgets
from forecache.runtime.ownership.fleet import Fleet
from forecache.runtime.tuning import tune_process
from forecache.store.urls import open_store

log = logging.getLogger(__name__)

STARTING = "Starting at {url}. The first start after an install compiles for about 15 seconds."
READY = """forecache is ready at {url}, which shows its status page (API: {url}/docs). Try:

  curl -X PUT {url}/v1/deployments/demo{header} -d '{{"caches": {{"edge": {{"capacity": 100}}}}}}'
"""


def serve(settings: Namespace) -> None:
    host = settings.host
    if not settings.admin_token and not is_loopback(host):
        raise InputError(f"--host {host} is open to other machines, so FORECACHE_ADMIN_TOKEN must be set")
    budgets = Budgets.from_flags(settings.memory, settings.deployment_memory, settings.body_memory)
    start_logging(settings.log_format)
    tune_process()
    listener = _listen(host, settings.port)
    port = listener.getsockname()[1]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    fleet = Fleet(open_store(settings.store), _own_address(settings.advertise, host, port, url))
    header = ' -H "Authorization: Bearer $FORECACHE_ADMIN_TOKEN"' if settings.admin_token else ""

    def announce(state: str, greeting: str) -> None:
        log.info("%s", state, extra={"url": url})
        if settings.log_format != "json":
            print(greeting.format(url=url, header=header), flush=True)

    announce("starting", STARTING)
    app = create_app(fleet, settings, budgets, on_ready=lambda: announce("ready", READY))
    config = uvicorn.Config(
        app,
        http=BoundedProtocol,
        timeout_keep_alive=limits.KEEP_ALIVE_SECONDS,
        log_config=None,
        log_level="warning",
        access_log=False,
        timeout_graceful_shutdown=20,
    )
    server = uvicorn.Server(config)
    # Having drained, uvicorn raises the signal again. With a handler in place, the exit status is then 0.
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, server.handle_exit)
    server.run([listener])
    log.info("stopped")


def _own_address(advertise: str | None, host: str, port: int, url: str) -> str:
    """Where the other replicas reach this one. No two may have the same."""
    if advertise:
        if not re.fullmatch(r"https?://[^/@\s]+/?", advertise):
            raise InputError("--advertise: must be a URL such as http://10.0.0.5:8000")
        return advertise.rstrip("/")
    if host not in ("0.0.0.0", "::"):
        return url
    try:
        own = socket.gethostbyname(socket.gethostname())
    except OSError:
        own = "127.0.0.1"
    return f"http://{socket.gethostname() if is_loopback(own) else own}:{port}"


def _listen(host: str, port: int) -> socket.socket:
    """Bind before anything else: holding the address is what entitles this process to its leases."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {host}:{port}: {error}. Choose another with --host and --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
