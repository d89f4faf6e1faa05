"""Sends the touches that are due, many at a time."""

import time
from functools import partial

from forecache_client.edge.attached.recency import Copy
from forecache_client.edge.attached.renewer import Renewer
from forecache_client.edge.attached.requester import Requester
from forecache_client.edge.attached.sent import SentRequest
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.connection import Request
from forecache_client.edge.filling.queue import Job
from forecache_client.traffic.logs.requests import SUCCESSES

TOUCHES_AT_A_TIME = 100
# A touch that takes longer is waiting for the origin, and holds up those behind it.
TOUCH_SECONDS = 0.5


class Toucher:
    def __init__(self, requester: Requester, renewer: Renewer, touches_per_second: float):
        self._requester, self._renewer = requester, renewer
        self.batch = int(min(TOUCHES_AT_A_TIME, max(touches_per_second / 20, 1)))

    def claim(self) -> Job | None:
        requester = self._requester
        with requester.lock:
            now, touches = time.time(), []
            for name, copy in requester.scheduler.take_touches(self.batch, now):
                if self._renewer.has_lapsed(name):
                    requester.scheduler.lapse(name)
                    continue
                try:
                    touches.append(self._prepare(name, copy, now))
                except ObjectError as error:
                    requester.fail(name, error)
                    continue
                if now - copy.moved >= requester.driver.lru_interval:
                    requester.scheduler.move(name, None, now)
            requester.counters.touches += len(touches)
            requester.pace.note_touches(len(touches))
        touches.sort(key=lambda touch: hash(touch[1].listener))
        return partial(self._send, touches) if touches else None

    def _prepare(self, name: str, copy: Copy, now: float) -> tuple[SentRequest, Request]:
        requester, viewer = self._requester, self._requester.last_viewer(name)
        trial = (copy.generation.depth, now - copy.moved) if copy.is_proven else None
        touch = SentRequest("touch", name, copy.size, has_viewer=bool(viewer), depth_and_age=trial)
        touch.has_credentials = copy.needs_credentials and requester.permissions.allow_always(name, now)
        if not viewer or touch.has_credentials:
            viewer = requester.viewers.anonymous(name)
        return touch, requester.request(touch, viewer)

    def _send(self, touches: list[tuple[SentRequest, Request]]) -> None:
        """A fill finds out what is wrong with one that fails."""
        requester, done = self._requester, 0
        while done < len(touches) and not requester.queue.stopping.is_set():
            try:
                for reply in requester.server.connection.ask([request for _, request in touches[done:]], TOUCH_SECONDS):
                    touch, done = touches[done][0], done + 1
                    requester.see_reply(touch, reply)
                    if reply.status not in SUCCESSES:
                        with requester.lock:
                            requester.scheduler.doubt(touch.name)
            except (OSError, ObjectError):
                with requester.lock:
                    requester.scheduler.forget(touches[done][0].name)
                done += 1
