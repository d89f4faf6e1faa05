"""Notices when nginx takes up a configuration that changes what the agent has read."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from forecache_client.edge.errors import SetupError
from forecache_client.edge.settings import Settings
from forecache_client.edge.setup.nginx import FILES, located
from forecache_client.traffic.errors import InputError
from forecache_client.traffic.nginx.syntax import Directive, read_directives

log = logging.getLogger(__name__)

WATCH_SECONDS = 2.0
# After reading a large configuration, rest this many times as long as it took.
REST = 100


class Reloads:
    """An edit counts once nginx has started other workers, or at once if those cannot be seen."""

    def __init__(self, settings: Settings, read_again: Callable[[], Settings], on_change: Callable[[Settings], None]):
        assert settings.found.zone is not None
        self._config, self._read_again, self._on_change = settings.found.zone.config, read_again, on_change
        self._directives: tuple[Directive, ...] | None = self._config.directives
        self._workers = self._find_workers()

    def watch(self) -> float:
        began, workers, directives = time.monotonic(), self._find_workers(), None
        with suppress(InputError):
            directives = read_directives(self._config.path, FILES)
        if directives == self._directives:
            self._workers = workers
        elif not workers or workers - self._workers:
            self._directives, self._workers = directives, workers
            try:
                self._on_change(self._read_again())
            except SetupError as error:
                log.warning("nginx's configuration has changed, and is not followed", extra={"reason": str(error)})
        return max(WATCH_SECONDS, REST * (time.monotonic() - began))

    def _find_workers(self) -> set[str]:
        for directive in self._config.directives:
            if directive.name == "pid" and (path := located(self._config, directive.arg(0))):
                with suppress(OSError, ValueError):
                    master = int(path.read_text())
                    return set(Path(f"/proc/{master}/task/{master}/children").read_text().split())
        return set()
