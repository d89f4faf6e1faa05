"""`--check URL`: follows one object through the service, the server, its log and a purge, with a line for each step."""

import math
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from string import punctuation
from typing import Literal, NamedTuple
from urllib.parse import quote, urlsplit

from forecache_client import Client, ForecacheError, RefusedError
from forecache_client.edge.attached.addresses import Addresses
from forecache_client.edge.attached.patterns import Selector
from forecache_client.edge.attached.requester import MOST_CHECKS, PATIENCE_SECONDS
from forecache_client.edge.attached.sent import SentRequest
from forecache_client.edge.cache_config import CacheConfig, ask_for_config
from forecache_client.edge.errors import ObjectError, PurgeError, ServerDownError, SetupError
from forecache_client.edge.filling.connection import Reply, Server
from forecache_client.edge.filling.credentials import Credentials
from forecache_client.edge.reading.entries import Entry, LogFormat, ViewerRequest
from forecache_client.edge.reading.follower import Follower
from forecache_client.edge.reading.rows import objects_of
from forecache_client.edge.servers import SERVERS
from forecache_client.edge.settings import Settings
from forecache_client.edge.setup import verdicts
from forecache_client.edge.setup.enrolment import differences, enrol, needed_ids
from forecache_client.edge.setup.log_lines import lines_to_add
from forecache_client.edge.setup.nginx import log_at
from forecache_client.traffic.ids import IdRule, file_of, slice_id
from forecache_client.traffic.nginx.blocks import Block
from forecache_client.traffic.sizes import format_bytes
from forecache_client.traffic.statuses import MISSES
from forecache_client.traffic.text import bytes_of

# How long a line may take to reach the log, if that is unbuffered, and at the most.
LINE_SECONDS, LONGEST_LINE_SECONDS = 3.0, 60.0
POLL_SECONDS = 0.02
FAULTS = (SetupError, ObjectError, PurgeError, ServerDownError, ForecacheError, OSError)


class Answer(NamedTuple):
    reply: Reply
    line: Entry
    received: int


def check(settings: Settings, client: Client) -> bool:
    """Whether every step holds. The server is tried even if the service fails."""
    trial = _Trial(settings, client)
    for note in settings.found.notes:
        _say("note", note)
    has_service = _step("service", trial.reach_service)
    steps = {"request": trial.request, "hit": trial.hit, "touch": trial.touch, "purge": trial.purge}
    try:
        return all(_step(name, step) for name, step in steps.items()) and has_service
    finally:
        trial.clean_up()


def _step(name: str, step: Callable[[], str]) -> bool:
    try:
        _say("ok", f"{name}: {step()}")
    except FAULTS as error:
        _say("FAIL", f"{name}: {error}")
        return False
    return True


def _say(outcome: str, text: str) -> None:
    print(f"{outcome:<5}{text}", flush=True)


class _Trial:
    """Each step returns what it has seen, or raises one of `FAULTS`."""

    def __init__(self, settings: Settings, client: Client):
        self._settings, self._client, found = settings, client, settings.found
        self._driver, self._server = SERVERS[settings.server], Server(settings.agent_url, found.host, found.ports)
        self._purger = self._driver.purger(settings.cache_folder, *found.keys)
        self._viewer = _viewer(settings.check or "", self._server)
        self._config: CacheConfig | None = None
        log_ids = {"host": False, "query": False, **(found.log_ids or {}), **needed_ids(settings)}
        self._needed = self._ids = found.rule(IdRule.of(log_ids))
        # A running agent knows its own mark, and so does not count these requests as demand.
        mark = secrets.token_hex(8)
        with suppress(OSError, UnicodeError):
            mark = (settings.folder / "mark").read_text().strip()
        self._tags = (f"{mark}-{secrets.token_hex(3)}{number}" for number in count())
        self._format = LogFormat(settings.format, settings.columns, mark, self._driver.longest_logged_url, found.zone)
        self._log, self._location = Follower(settings.log), self._find_location()
        self._last: Answer | None = None
        # The line of the latest request that made the server fetch.
        self._fetch: Entry | None = None

    def reach_service(self) -> str:
        settings = self._settings
        try:
            reply = ask_for_config(self._client, settings.cache)
        except RefusedError as error:
            if error.status != 404:
                advice = ". Give a token of this deployment, or the admin's, with --token-file"
                raise SetupError(f"{error}{advice * (error.status in (401, 403))}") from None
            if settings.found.log_ids is None:
                return f"{settings.service} answers; create the cache there before the agent starts ({error})"
            enrol(settings, dry_run=True)
            return f"{settings.service} lets the agent add {settings.cache} to {settings.deployment} when it starts"
        except ForecacheError as error:
            raise SetupError(f"{error}. Start `forecache serve`, or name it with --service") from None
        self._config = CacheConfig.of(reply, settings.cache, settings.location, self._format)
        self._ids = settings.found.rule(self._config.ids)
        for difference in differences(settings, self._config):
            _say("note", difference)
        return f"{settings.service} takes the token, and {settings.deployment} has the cache {settings.cache}"

    def request(self) -> str:
        self._format.check_fit_to_steer()
        if self._settings.log.exists() and not self._settings.log.is_file():
            raise SetupError(f"--log: {self._settings.log} is not a plain file")
        self._log.start_near_end()
        reply, line, received = self._ask("fill")
        if reply.status not in (200, 206):
            raise ObjectError(f"the server answered {reply.status}. Give a URL that viewers are served, with any token")
        if cause := verdicts.not_through_cache(line, self._location):
            raise ObjectError(cause)
        name, size = objects_of(line, self._ids)[0]
        if file_of(name) != self._name:
            raise ObjectError(f"the log gives it the id {name}, and not {self._name}. Log $http_host and $request_uri")
        if (size or line.line.sent) < received:
            raise ObjectError(f"the log gives {size or 0} of its {received} bytes. Log $sent_http_content_length")
        self._judge_deployment(received)
        return f"{self._settings.log} has it as {name}, of {format_bytes(received)}"

    def hit(self) -> str:
        for _ in range(MOST_CHECKS):
            reply, line, _ = self._ask("fill")
            if line.cache_status == "HIT":
                return "asked for again, it came from the cache"
        raise ObjectError(verdicts.not_stored(reply, self._location))

    def touch(self) -> str:
        reply, line, _ = self._ask("touch")
        if cause := verdicts.costly_touch(reply, line):
            raise ObjectError(cause)
        return "it was a hit, and cost no fetch"

    def purge(self) -> str:
        self._purger.check(has_copies=True)
        for is_loose in (False, True):
            self._remove(is_loose)
            if not self._ask("fill").line.hit:
                return "the copy was removed" + ", but only by its path, so see to --cache-key" * is_loose
        raise PurgeError(f"the server still has the old copy: {self._purger.advice}")

    def clean_up(self) -> None:
        """These requests lack a viewer's headers, so what they have stored is not left for viewers."""
        if self._fetch:
            with suppress(*FAULTS):
                self._purger.remove_reply(self._selector, self._fetch, errors_only=False)
        self._server.connection.close()
        self._log.close()

    @property
    def _name(self) -> str:
        return self._ids.file_id(self._viewer.host, self._viewer.url)

    @property
    def _selector(self) -> Selector:
        return Selector.of(self._name, False, self._ids)

    def _find_location(self) -> Block | None:
        zone, viewer = self._settings.found.zone, self._viewer
        routes = zone.config.route(viewer.host, viewer.port or self._server.port, viewer.url.decode()) if zone else []
        if zone and routes and routes[0][1] and zone.name not in routes[0][1]:
            raise SetupError(f"--check: {routes[0][0]} caches this URL in {min(routes[0][1])}, not in {zone.name}")
        return routes[0][0] if routes else None

    def _judge_deployment(self, size: int) -> None:
        """The differences that are sure to do harm to this object."""
        config, needed, url = self._config, self._needed, self._viewer.url
        if config is None:
            return
        if size > config.capacity and not config.counts_objects:
            raise SetupError(f"it is larger than the deployment's capacity of {format_bytes(config.capacity)}")
        wanted, kept = (set(rule.kept_url(url).partition(b"?")[2].split(b"&")) for rule in (needed, self._ids))
        if wanted - kept - {b""}:
            raise SetupError(f"its id, {self._name}, lacks a parameter of the server's key. Set log_ids.query")
        if needed.slice and needed.slice != config.ids.slice:
            raise SetupError(f"its id is not that of one of the server's slices. Set log_ids.slice to {needed.slice}")

    def _remove(self, is_loose: bool) -> None:
        """As a purge does, which learns from the agent's requests where the server keeps its copies."""
        assert self._last is not None
        selector, (reply, line, _) = self._selector, self._last
        spellings = {selector, replace(selector, path=line.uri or selector.path, is_rewritten=True)}
        if is_loose:
            spellings = {one.loosened() for one in spellings | self._purger.locate(selector, line, reply)}
        if not self._purger.remove(dict.fromkeys(spellings, math.inf)) and not is_loose:
            self._purger.remove(dict.fromkeys(self._purger.locate(selector, line, reply), math.inf))

    def _ask(self, kind: Literal["fill", "touch"]) -> Answer:
        """A fill reads the object, or its first slice. It has none of the operator's credentials."""
        tag, ids, credentials = next(self._tags), self._ids, Credentials(self._settings.fill_headers, ())
        addresses = Addresses(ids, self._server, credentials, self._driver.is_head_safe)
        sizes: list[int] = []

        def receive(part: bytes) -> None:
            sizes.append(len(part))

        asked = SentRequest(kind, slice_id(self._name, 0) if ids.slice else self._name, has_viewer=True)
        request = addresses.request(asked, self._viewer, {"Forecache-Agent": tag})
        try:
            (reply,) = self._server.connection.ask([request], PATIENCE_SECONDS, lambda _: receive)
        except OSError as error:
            raise ObjectError(f"no whole reply came from the server: {error}. See its error log") from None
        self._last = Answer(reply, line := self._wait_for_line(tag), sum(sizes))
        self._fetch = line if line.cache_status in MISSES else self._fetch
        return self._last

    def _wait_for_line(self, tag: str) -> Entry:
        zone, location, path = self._settings.found.zone, self._location, self._settings.log
        log = log_at(zone, location, path) if zone and location else None
        flush = log.directive.option("flush").removesuffix("s") if log else ""
        wait = LINE_SECONDS + (int(flush) if flush.isdecimal() else LONGEST_LINE_SECONDS * bool(flush))
        deadline = time.monotonic() + min(wait, LONGEST_LINE_SECONDS)
        while time.monotonic() < deadline:
            for parsed in self._format.parse(line for line in self._log.read() if tag.encode() in line):
                for entry in parsed:
                    if isinstance(entry, str):
                        raise SetupError(f"{entry}. Give the log's format with --format")
                    if entry.agent == tag:
                        return entry
            time.sleep(0 if self._log.is_behind else POLL_SECONDS)
        if zone and location and not log:
            raise SetupError(f"{location} is not logged to {path}.\n\n{lines_to_add(zone, [location], path)}")
        if log and (options := " ".join(log.directive.args[2:])):
            raise SetupError(f"the request is not in {path}: remove `{options}` at {log.directive.place}, and reload")
        raise SetupError(verdicts.not_logged(self._settings) + ". Reload nginx if you have edited it" * bool(zone))


def _viewer(url: str, server: Server) -> ViewerRequest:
    """The request goes to the server, whichever host the URL names. It takes the URL's port if the cache has that."""
    parts = urlsplit(url)
    target = quote(bytes_of((parts.path or "/") + "?" * bool(parts.query) + parts.query), safe=punctuation)
    ports = sorted(port for scheme, port in server.ports if scheme == parts.scheme)
    stated = parts.port or (443 if parts.scheme == "https" else 80)
    port = stated if stated in ports else server.port if server.port in ports else next(iter(ports), None)
    host = parts.netloc.rpartition("@")[2] or server.host
    return ViewerRequest(host, target.encode(), parts.scheme if port else None, port=port)
