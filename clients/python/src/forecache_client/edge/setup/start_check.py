"""The checks at every start. They only warn, and ask for nothing but an object that has just been a viewer's hit."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from forecache_client.edge.cache_config import CacheConfig
from forecache_client.edge.errors import ObjectError, PurgeError
from forecache_client.edge.filling.connection import Reply
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.reading.rows import has_whole_id, objects_of
from forecache_client.edge.servers import SERVERS
from forecache_client.edge.settings import Settings
from forecache_client.edge.setup.enrolment import differences
from forecache_client.edge.setup.verdicts import costly_touch, not_logged
from forecache_client.edge.workers import IDLE_SECONDS, Workers

log = logging.getLogger(__name__)

# An object that was a hit longer ago may have gone since. Varnish's times can be whole seconds.
FRESH_SECONDS = 2.0
WARNING = "the setup needs attention"


class StartCheck:
    """`inquire` touches an object, and gives the reply and its line of the log."""

    def __init__(self, settings: Settings, workers: Workers, inquire: Callable[[str], tuple[Reply, Entry | None]]):
        self._settings, self._inquire, self._started = settings, inquire, time.time()
        self._config: CacheConfig | None = None
        self._told: set[str] = set()
        self._hit: Entry | None = None
        self._is_done = self.may_ask = False
        self._touching = workers.add("check", "check", self._touch)

    def compare(self, config: CacheConfig, settings: Settings | None = None) -> None:
        """With the server's values, or with newer ones. Each cause is told once."""
        self._config, self._settings = config, settings or self._settings
        for cause in (*self._settings.found.notes, *differences(self._settings, config)):
            self._warn(cause)

    def see(self, entries: list[Entry]) -> float:
        """It is a listener of the log."""
        for entry in entries if self.may_ask and not self._is_done else ():
            if entry.is_demand and entry.agent == "" and entry.cache_status == "HIT" and entry.time >= self._started:
                self._hit = entry
                self._touching.wake()
        return FRESH_SECONDS / 2

    def _touch(self) -> float:
        hit, config, settings = self._hit, self._config, self._settings
        if self._is_done or not (hit and config and has_whole_id(hit, config.ids)):
            return IDLE_SECONDS
        if time.time() - hit.time < FRESH_SECONDS:
            with suppress(ObjectError):
                self._judge(*self._inquire(objects_of(hit, config.ids)[0][0]))
                self._is_done = True
        if self._is_done:
            try:
                SERVERS[settings.server].purger(settings.cache_folder).check(has_copies=True)
            except PurgeError as error:
                self._warn(f"no purge can be carried out: {error}")
        return IDLE_SECONDS

    def _judge(self, reply: Reply, line: Entry | None) -> None:
        if line is None:
            self._warn(not_logged(self._settings))
        elif not (cause := costly_touch(reply, line)):
            log.info("the agent's requests are logged, and a touch costs no fetch")
        elif line.cache_status in ("MISS", "BYPASS", "") and reply.status < 400:
            # An expiry, or the refusal of a token that is spent, says nothing of the setup.
            self._warn(cause)

    def _warn(self, cause: str) -> None:
        if cause not in self._told:
            self._told.add(cause)
            log.warning(WARNING, extra={"reason": cause})
