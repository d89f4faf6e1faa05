"""Removes copies from an attached Varnish, with bans."""

import math
import subprocess
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from forecache_client.edge.attached.patterns import KeyLayout, Selector
from forecache_client.edge.errors import PurgeError

# Within what Varnish takes in one header, and what PCRE can compile.
LONGEST_PATTERN = 7000
VARNISHADM_SECONDS = 60.0

_URL = KeyLayout("$request_uri")


class VarnishPurger:
    """Purges an attached Varnish with bans, through `varnishadm`, so that its VCL needs nothing added."""

    def __init__(self, cache_folder: Path | None, cache_key: str | None):
        instance = ["-n", str(cache_folder.absolute())] if cache_folder else []
        self._command = ["varnishadm", *instance, "-t", "5"]

    def __call__(self, selectors: Sequence[tuple[Selector, float]]) -> None:
        self._ban_all(selectors)

    def remove_errors(self, selectors: Sequence[Selector], since: float) -> None:
        self._ban_all([(selector, math.inf) for selector in selectors], "&&", "obj.status", "!=", "200")

    def _ban_all(self, selectors: Sequence[tuple[Selector, float]], *further: str) -> None:
        now, alike = time.time(), defaultdict(list)
        for selector, until in selectors:
            alike[selector.host, int(max(0, now - until))].append("^" + _URL.pattern(selector))
        for (host, age), patterns in alike.items():
            conditions = ["&&", "req.http.host", "~", _quoted(f"^{host}$")] if host else []
            conditions += ["&&", "obj.age", ">", f"{age}s"] if age else []
            for pattern in joined(patterns):
                self._ban("req.url", "~", _quoted(pattern), *conditions, *further)

    def _ban(self, *expression: str) -> None:
        command = [*self._command, "ban", *expression]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=VARNISHADM_SECONDS, check=False)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise PurgeError(f"varnishadm cannot be run: {error}") from None
        if done.returncode:
            said = " ".join((done.stderr + done.stdout).split())
            raise PurgeError(f"varnishadm failed; --cache-folder must be Varnish's -n, if it has one: {said}")


def _quoted(pattern: str) -> str:
    """For Varnish's command line, which undoes backslashes. A pattern has no quote and no space."""
    return '"' + pattern.replace("\\", "\\\\") + '"'


def joined(patterns: list[str]) -> Iterator[str]:
    """Varnish tests each ban on each object, so they should be few."""
    pending = patterns[0]
    for pattern in patterns[1:]:
        if len(pending) + len(pattern) < LONGEST_PATTERN:
            pending += "|" + pattern
        else:
            yield pending
            pending = pattern
    yield pending
