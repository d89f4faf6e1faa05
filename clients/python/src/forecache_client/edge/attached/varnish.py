"""Purges an attached Varnish with bans, through `varnishadm`, so that its VCL needs nothing added."""

import math
import subprocess
import time
from collections.abc import Sequence

from forecache_client.edge.attached.patterns import KeyLayout, Selector
from forecache_client.edge.errors import PurgeError
from forecache_client.edge.settings import Settings

COMMAND_SECONDS = 60.0
# Varnish tests each ban at an object's next lookup, so several URLs share one, up to what PCRE can compile.
LONGEST_PATTERN = 8000

_URL = KeyLayout("$request_uri")


class VarnishPurger:
    def __init__(self, settings: Settings):
        instance = ["-n", str(settings.given_cache_folder.absolute())] if settings.given_cache_folder else []
        self._command = ["varnishadm", *instance, "-t", "5"]

    def __call__(self, selectors: Sequence[tuple[Selector, float]]) -> None:
        now = time.time()
        alike: dict[tuple[str | None, int], list[str]] = {}
        for selector, until in selectors:
            patterns = alike.setdefault((selector.host, math.floor(max(now - until, 0))), [""])
            if len(patterns[-1]) > LONGEST_PATTERN:
                patterns.append("")
            patterns[-1] += "|^" + _URL.pattern(selector)
        for (host, age), patterns in alike.items():
            conditions = ["&&", "req.http.host", "~", _quoted(f"^{host}$")] if host else []
            conditions += ["&&", "obj.age", ">", f"{age}s"] if age else []
            for pattern in patterns:
                self._ban("req.url", "~", _quoted(pattern[1:]), *conditions)

    def _ban(self, *expression: str) -> None:
        command = [*self._command, "ban", *expression]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=COMMAND_SECONDS, check=False)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise PurgeError(f"varnishadm cannot be run: {error}") from None
        if done.returncode:
            said = " ".join((done.stderr + done.stdout).split())
            raise PurgeError(f"varnishadm failed; --cache-folder must be Varnish's -n, if it has one: {said}")


def _quoted(pattern: str) -> str:
    """For Varnish's command line, which undoes backslashes. A pattern has no quote and no space."""
    return '"' + pattern.replace("\\", "\\\\") + '"'
