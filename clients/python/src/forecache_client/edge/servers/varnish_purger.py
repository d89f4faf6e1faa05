"""Removes copies from an attached Varnish, with bans."""

import json
import math
import re
import subprocess
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from forecache_client.edge.attached.patterns import KeyLayout, Selector
from forecache_client.edge.errors import PurgeError
from forecache_client.edge.filling.connection import Reply
from forecache_client.edge.reading.entries import Entry
from forecache_client.traffic.ids import path_of_url
from forecache_client.traffic.text import KEEP_BYTES, bytes_of, read_back

# Within what Varnish takes in one header, and what PCRE can compile.
LONGEST_PATTERN = 7000
COMMAND_SECONDS = 60.0
# What deploy/varnish/attach.vcl stores with each object.
URL_HEADER, HOST_HEADER = "Forecache-Url", "Forecache-Host"

_URL = KeyLayout("$request_uri")
_RECORD = re.compile(r"^-\s+(\w+)\s+(.*)$", re.MULTILINE)


class _Lookup(NamedTuple):
    """A request as the VCL left it."""

    host: str
    url: str
    # The transaction that had fetched the object that it hit.
    fetch: str | None


class VarnishPurger:
    """Adds bans through `varnishadm`, and reads with `varnishlog` what the VCL made of the agent's requests."""

    advice = "check that --cache-folder is the -n of the Varnish at --agent-url"
    finds_copies = False

    def __init__(self, cache_folder: Path | None, *keys: str):
        self._run = partial(run_tool, cache_folder)

    def check(self, has_copies: bool) -> None:
        self._run("varnishadm", "ping")

    def remove(self, selectors: Mapping[Selector, float]) -> set[Selector]:
        self._ban(selectors)
        return set()

    def remove_arrivals(self, selectors: Mapping[Selector, float], since: float) -> None:
        """A ban covers an object from the moment that its headers have come."""

    def remove_reply(self, selector: Selector, line: Entry, errors_only: bool) -> None:
        further: list[str] = []
        if errors_only:
            # Varnish compares a status only for equality, and the VCL may have sent another than it stored.
            spared = {200, 203, 204, 206, 300, 301, 302, 303, 307, 308} - {
                line.status if (line.status or 0) >= 300 else 0
            }
            further = [word for status in sorted(spared) for word in ("&&", "obj.status", "!=", str(status))]
        self._ban({self._as_looked_up(selector, line): math.inf}, *further)

    def locate(self, selector: Selector, line: Entry, reply: Reply) -> set[Selector]:
        return {self._as_looked_up(selector, line)} - {selector}

    def is_newer(self, selectors: Collection[Selector], line: Entry, reply: Reply, moment: float) -> bool:
        age = reply.header("age")
        # `Age` is rounded down, and a VCL may have reset it to 0.
        if age.isdecimal() and 0 < int(age) < line.started - moment - 1:
            return True
        lookup = self._lookup(line)
        if not (lookup and lookup.fetch):
            return False
        records = self._run("varnishlog", "-d", "-b", "-i", "Timestamp", "-q", f"vxid == {int(lookup.fetch)}")
        start = re.search(r"Start: ([\d.]+)", records)
        return bool(start and float(start[1]) >= moment)

    def _as_looked_up(self, selector: Selector, line: Entry) -> Selector:
        if (lookup := self._lookup(line)) is None:
            return selector
        found = replace(selector, path=bytes_of(read_back(path_of_url(lookup.url))))
        fits = re.match(_URL.pattern(found), lookup.url) and re.fullmatch(found.host or ".*", lookup.host)
        return found if fits else found.loosened()

    def _lookup(self, line: Entry) -> _Lookup | None:
        """None if Varnish's memory has it no more."""
        # Others can read a command line, so it gets too little of the request's mark to forge one.
        query = f'ReqHeader:Forecache-Agent ~ "{re.sub("[^0-9A-Za-z]", ".", (line.agent or "")[-4:])}$"'
        output = self._run("varnishlog", "-d", "-c", "-i", "ReqURL,ReqHeader,Hit,VCL_call", "-q", query)
        for transaction in reversed(output.split("\n\n")):
            if f": {line.agent}\n" not in transaction + "\n":
                continue
            host, url, fetch, is_hashed = "", "", None, False
            for tag, text in _RECORD.findall(transaction):
                if tag == "Hit":
                    fetch = text.split()[0]
                elif tag == "VCL_call":
                    is_hashed |= text not in ("RECV", "HASH")
                elif tag == "ReqURL" and not is_hashed:
                    url = text
                elif text.lower().startswith("host:") and not is_hashed:
                    host = text.partition(":")[2].strip()
            return _Lookup(host, url, fetch)
        return None

    def _ban(self, selectors: Mapping[Selector, float], *further: str) -> None:
        url_field, host_field = "req.url", "req.http.host"
        if self._objects_have_urls():
            url_field, host_field = f"obj.http.{URL_HEADER}", f"obj.http.{HOST_HEADER}"
        now, alike = time.time(), defaultdict(list)
        for selector, until in selectors.items():
            alike[selector.host, int(max(0, now - until))].append("^" + _URL.pattern(selector))
        for (host, age), patterns in alike.items():
            conditions = ["&&", host_field, "~", _quoted(f"^{host}$")] if host else []
            conditions += ["&&", "obj.age", ">", f"{age}s"] if age else []
            # In one order, since Varnish drops a ban that a later one repeats.
            for pattern in joined(sorted(set(patterns))):
                self._run("varnishadm", "ban", url_field, "~", _quoted(pattern), *conditions, *further)

    def _objects_have_urls(self) -> bool:
        """Only then can the ban lurker clear a ban. An object from an earlier VCL would have none."""
        listed = (vcl for vcl in json.loads(self._run("varnishadm", "vcl.list", "-j")) if isinstance(vcl, dict))
        names = [vcl["name"] for vcl in listed if vcl["name"] == "boot" or vcl["status"] == "active"]
        sources = (self._run("varnishadm", "vcl.show", "-v", name) for name in names)
        return "boot" in names and all(f"set beresp.http.{URL_HEADER} " in source for source in sources)


def run_tool(folder: Path | None, program: str, *arguments: str) -> str:
    """On the Varnish that has this working folder. Raises `PurgeError`."""
    command = [program, *(["-n", str(folder.absolute())] if folder else []), "-t", "5", *arguments]
    try:
        done = subprocess.run(
            command, capture_output=True, encoding="utf-8", errors=KEEP_BYTES, timeout=COMMAND_SECONDS, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise PurgeError(f"{program} cannot be run: {error}") from None
    if done.returncode:
        # What varnishlog has printed holds viewers' tokens.
        said = " ".join((done.stderr + (done.stdout if program == "varnishadm" else "")).split())
        raise PurgeError(f"{program} failed; --cache-folder must be Varnish's -n, if it has one: {said}")
    return done.stdout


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
