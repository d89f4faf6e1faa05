"""The one queue of the agent's requests for objects, in both modes: touches, fills, read-ahead and questions.

A job is taken from its source only when the `pace` lets it start, so what it asks for is decided as late as can be. The
sources take turns. Threads come and go with the work: one for each job under way, and one that looks for the next.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TypeVar

from forecache_client.edge.filling.backoff import Backoff
from forecache_client.edge.filling.pace import RECHECK_SECONDS, Pace
from forecache_client.edge.filling.sizes import LearnedSizes
from forecache_client.edge.settings import Settings
from forecache_client.edge.workers import Workers

IDLE_SECONDS = 1.0
# A request's line is logged within this time of its reply.
LINE_SECONDS = 0.5

Job = Callable[[], None]
Result = TypeVar("Result")


@dataclass(eq=False)
class Source:
    name: str
    # Once it has given None, it is asked again only after `wake`.
    claim: Callable[[], Job | None]
    is_touch: bool
    # It starts a fetch only while fewer than these are under way.
    places: int
    wake_queue: Callable[[], None]
    has_work: bool = False
    retry_at: float = 0.0

    def wake(self) -> None:
        self.has_work = True
        self.wake_queue()


class RequestQueue:
    def __init__(self, settings: Settings, workers: Workers):
        self._workers, self.stopping, self._woken = workers, workers.stopping, threading.Event()
        self.pace = Pace(settings, self._woken.set)
        self.backoff, self.learned_sizes = Backoff(settings.retry_seconds), LearnedSizes()
        self._sources: deque[Source] = deque()
        # One of the idle threads looks for a job, and the others wait to take its place.
        self._looking, self._counting, self._idle = threading.Lock(), threading.Lock(), 0
        self._questions: deque[Job] = deque()
        self._asker = self.add("ask", lambda: self._questions.popleft() if self._questions else None, is_touch=True)
        self._fetched_at = -math.inf
        self.on_fetch: list[Callable[[], None]] = []
        self._count_idle(0)

    def add(self, name: str, claim: Callable[[], Job | None], is_touch: bool = False, places: int = 0) -> Source:
        self._sources.append(source := Source(name, claim, is_touch, places or self.pace.places, self._woken.set))
        return source

    def is_fetching(self) -> bool:
        """Whether a request that may reach the origin is under way, or may still have its line to come."""
        return self.pace.is_fetching or time.monotonic() - self._fetched_at < LINE_SECONDS

    def note_fetched(self) -> None:
        self._fetched_at = time.monotonic()

    def ask(self, question: Callable[[], Result]) -> Result:
        """For another thread, which waits for the answer. It is paced like a touch, so no slow fill delays it."""
        answer: Future[Result] = Future()

        def job() -> None:
            try:
                answer.set_result(question())
            except Exception as error:
                answer.set_exception(error)

        self._questions.append(job)
        self._asker.wake()
        return answer.result()

    def _work(self) -> None:
        while not self.stopping.is_set():
            if self._looking.acquire(timeout=IDLE_SECONDS):
                try:
                    claimed = self._wait_for_job()
                finally:
                    self._looking.release()
                if claimed:
                    self._run(*claimed)
            elif self._retire():
                return

    def _wait_for_job(self) -> tuple[Source, Job] | None:
        while not self.stopping.is_set():
            self._woken.clear()
            waiting = [source for source in list(self._sources) if source.has_work]
            for source in waiting:
                if source.retry_at <= time.monotonic() and (job := self._claim(source)):
                    self._sources.remove(source)
                    self._sources.append(source)
                    return source, job
            self._woken.wait(RECHECK_SECONDS if waiting else IDLE_SECONDS)
        return None

    def _claim(self, source: Source) -> Job | None:
        if not self.pace.take_place(source.is_touch, source.places):
            return None
        claimed: list[Job | None] = [None]
        source.has_work = False
        self._workers.attempt("claim", lambda: claimed.append(source.claim()))
        if not claimed[-1]:
            self.pace.end()
            return None
        source.has_work = True
        if not source.is_touch:
            self.pace.note_fetch()
            for tell in self.on_fetch:
                tell()
        return claimed[-1]

    def _run(self, source: Source, job: Job) -> None:
        self._count_idle(-1)
        source.retry_at = max(source.retry_at, self._workers.attempt(source.name, job))
        if not source.is_touch:
            self.note_fetched()
        self.pace.end()
        self._count_idle(1)

    def _count_idle(self, change: int) -> None:
        with self._counting:
            self._idle += change
            if not self._idle:
                self._idle = 1
                threading.Thread(target=self._work, daemon=True).start()

    def _retire(self) -> bool:
        with self._counting:
            is_spare = self._idle > 1
            self._idle -= is_spare
            return is_spare
