"""Finds out what a site does with a request before the agent makes one that a viewer could suffer from.

A site's rules mostly go by host and by extension, so each such kind of object has trials of its own.
"""

import posixpath
import re
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from forecache_client.edge.attached.requester import PATIENCE_SECONDS, Requester
from forecache_client.edge.attached.sent import SentRequest, refusal
from forecache_client.edge.errors import ObjectError, UnfinishedError
from forecache_client.edge.filling.served import is_being_written, kind_of
from forecache_client.edge.filling.viewers import for_follower
from forecache_client.edge.reading.entries import ViewerRequest
from forecache_client.edge.recent import Recent
from forecache_client.traffic.ids import file_of
from forecache_client.traffic.logs.requests import SUCCESSES

# A trial's result lasts this long.
TRIAL_SECONDS = 600.0
# Enough for a proxy_cache_min_uses of 2.
TRIAL_REQUESTS = 3
REMOVAL_SECONDS = 5.0
RECHECK_SECONDS = 0.1
CORS = "access-control-allow-origin"
# The origin does not take a HEAD, or the server has refused the request itself, which the fill will deal with.
NO_ANSWERS = (401, 403, 405, 501)

# How caches say that they had a reply: by an age, by a header such as X-Cache, or by Varnish's two numbers.
_HIT = re.compile(
    rb"(?im)^(?:age: *[1-9]|x-varnish: *\d+ \d|(?!cache-control)[\w-]*cache[\w-]*:.*(?<![a-z])hit(?![a-z]))"
)


class Trials:
    """Each check raises `ObjectError` if the request would not be safe."""

    def __init__(self, requester: Requester):
        self._requester, self._trying = requester, threading.Lock()
        # By trial and kind, the harm that was found, or the empty text.
        self._results: Recent[str] = Recent(TRIAL_SECONDS)
        self._pass_headers = requester.driver.pass_headers

    def check_variant(self, name: str, viewer: ViewerRequest) -> None:
        """Where the log lacks Origin, a copy that is fetched without one must be as good as a browser's."""
        requester = self._requester
        with requester.lock:
            example = requester.viewers.example_for(name)
        if viewer.origin is not None or "Origin" in requester.credentials.plain_headers or not example:
            return

        def find_harm() -> str:
            reply = requester.ask(SentRequest("probe", example[1], has_viewer=True), example[0])
            if reply.header(CORS) or "origin" in reply.header("vary").lower():
                return "replies depend on Origin, which the log lacks: log it, or give it with --fill-header"
            return ""

        self._check("variant", name, find_harm)

    def check_errors_harmless(self, fill: SentRequest, viewer: ViewerRequest) -> bool:
        """For an object that may not exist. Returns whether `check_exists` is the way to find out."""
        probe = SentRequest("probe", _unknown_like(fill.name), has_viewer=fill.has_viewer)
        self._check("errors", fill.name, lambda: self._find_stored_error(probe, viewer))
        return bool(self._pass_headers)

    def check_exists(self, probe: SentRequest, viewer: ViewerRequest, may_be_unfinished: bool) -> None:
        """Asks past the cache, so that an error is not stored even for a moment."""
        reply = self._requester.ask(probe, viewer, headers=self._pass_headers)
        if reply.status not in (*SUCCESSES, *NO_ANSWERS):
            raise refusal(reply)
        if may_be_unfinished and is_being_written(reply.header):
            raise UnfinishedError(0)

    def _check(self, trial: str, name: str, find_harm: Callable[[], str]) -> None:
        key = trial + kind_of(name)
        if (harm := self._results.get(key, time.monotonic())) is None:
            with self._trying:
                if (harm := self._results.get(key, time.monotonic())) is None:
                    self._results.note(key, time.monotonic(), harm := find_harm())
        if harm:
            raise ObjectError(harm)

    def _find_stored_error(self, probe: SentRequest, viewer: ViewerRequest) -> str:
        """Asks for a name that no viewer will. The requester has each error removed, as it would a fill's."""
        requester, viewer = self._requester, for_follower(probe.name, viewer, self._requester.ids)

        harm, misses = "an error would be kept if it does not exist, ", 0
        can_remove, stored_at = requester.remover.can_remove(), None
        while misses < TRIAL_REQUESTS:
            reply = requester.ask(asked := replace(probe), viewer, headers=self._pass_headers)
            if not (line := requester.wait_for_line(asked, PATIENCE_SECONDS)):
                raise ObjectError("the agent's requests do not show in the log, so it cannot tell what they store")
            if line.status in SUCCESSES:
                return ""
            if not line.hit:
                if _HIT.search(reply.head):
                    return harm + "in a shield above this edge"
                misses = misses + 1 if stored_at is None else TRIAL_REQUESTS
            elif line.status in (401, 403):
                return "the server stores refusals, which would lock out viewers whose credentials the agent lacks"
            elif not can_remove:
                return harm + "and the agent cannot remove anything (see --cache-folder)"
            elif time.monotonic() - (stored_at := stored_at or time.monotonic()) > REMOVAL_SECONDS:
                return harm + "where the agent cannot remove it, as with proxy_intercept_errors"
            else:
                time.sleep(RECHECK_SECONDS)
        return ""


def _unknown_like(name: str) -> str:
    folder, _, file = file_of(name).partition("?")[0].rpartition("/")
    return f"{folder}/forecache-{secrets.token_hex(8)}{posixpath.splitext(file)[1]}"
