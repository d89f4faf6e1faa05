"""Removes copies from an attached nginx, through its cache files."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote_to_bytes

from forecache_client.edge.attached.patterns import AFTER_PATH, BEFORE_PATH, KeyLayout, Selector, loose_pattern
from forecache_client.edge.attached.rewrites import shared_segments
from forecache_client.edge.errors import PurgeError
from forecache_client.edge.filling.connection import Reply
from forecache_client.edge.folder import Folder, Parts
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.servers.nginx_files import MOST_HEADER_BYTES, Stored, scan, written_since
from forecache_client.traffic.ids import IdRule
from forecache_client.traffic.nginx.keys import DEFAULT_KEY

# A file's time may be this far behind the clock: on any file system, and on one that keeps fractions of a second.
FILE_TIME_SECONDS, TICK_SECONDS = 1.0, 0.05
# More paths than this that look alike say nothing of where an object is.
MOST_LOOKALIKES = 4

File = tuple[Parts, Stored]

_ANY = Selector.of("", True, IdRule())
_BEFORE_PATH = re.compile(BEFORE_PATH.encode())
_SLASHES = re.compile(rb"//+")


class NginxPurger:
    """Finds copies by the keys in the cache files, which reaches every variant and slice.

    It unlinks them, since `proxy_cache_lock` covers a file that is absent, and not one that is unreadable.
    """

    advice = "check --cache-folder and --cache-key, and turn open_file_cache off where nginx caches"
    finds_copies = True

    def __init__(self, cache_folder: Path | None, *keys: str):
        self._path, self._has_had_files = cache_folder, False
        # A layout with no "://" would take the default key's host for the start of a path, so it is tried last.
        ranks = [key for key in keys if "://" in key], [DEFAULT_KEY], [key for key in keys if "://" not in key]
        self._layouts = [[(layout, _compiled(layout, _ANY)) for layout in map(KeyLayout, rank)] for rank in ranks]

    def check(self, has_copies: bool) -> None:
        self._folder()
        if has_copies and not self._has_had_files and next(self._files(), None) is None:
            raise PurgeError(f"--cache-folder: {self._path} has none of nginx's cache files")

    def remove(self, selectors: Mapping[Selector, float]) -> set[Selector]:
        return self._remove(self._files(), selectors, lambda stored: stored.written)

    def remove_arrivals(self, selectors: Mapping[Selector, float], since: float) -> None:
        self._remove(self._files(since), selectors, lambda stored: stored.received)

    def remove_reply(self, selector: Selector, line: Entry, errors_only: bool) -> None:
        files = [file for file in self._files_of(line) if not errors_only or _is_error_of(line, file[1])]
        spellings = selector, replace(selector, path=line.uri or selector.path)
        # Those for other hosts and queries end alike.
        matching = [file for file in files if any(self._matches(one, file[1]) for one in spellings)]
        for parts, _ in matching or [file for _, file in _most_alike(files, selector, line)]:
            self._folder().remove(parts)

    def locate(self, selector: Selector, line: Entry, reply: Reply) -> set[Selector]:
        files = self._files() if line.hit else self._files_of(line)
        alike = _most_alike((file for file in files if _could_give(file[1], reply)), selector, line)
        paths = {path for path, _ in alike} - {selector.path}
        if len(paths) > MOST_LOOKALIKES or any(self._matches(selector, stored) for _, (_, stored) in alike):
            return set()
        return {replace(selector, path=path) for path in paths}

    def is_newer(self, selectors: Collection[Selector], line: Entry, reply: Reply, moment: float) -> bool:
        """Every older file that they match has been removed."""
        return any(self._matches(selector, stored) for _, stored in self._files(moment) for selector in selectors)

    def _remove(
        self, files: Iterable[File], selectors: Mapping[Selector, float], time_of: Callable[[Stored], float]
    ) -> set[Selector]:
        by_path: dict[bytes, list[Selector]] = {}
        for selector in selectors:
            by_path.setdefault(selector.path, []).append(selector)
        folder, lengths, found = self._folder(), set(map(len, by_path)), set()
        for parts, stored in files:
            near = (one for path in _paths_in(os.fsencode(stored.key), lengths) for one in by_path.get(path, ()))
            if doomed := {one for one in near if time_of(stored) <= selectors[one] and self._matches(one, stored)}:
                folder.remove(parts)
                found |= doomed
        return found

    def _matches(self, selector: Selector, stored: Stored) -> bool:
        key = os.fsencode(stored.key)
        fitting = ([layout for layout, form in rank if form.match(key)] for rank in self._layouts)
        if selector.is_loose or not (layouts := next(filter(None, fitting), None)):
            return bool(_compiled(None, selector).match(key))
        usable = (layout for layout in layouts if layout.follows_rewrites or not selector.is_rewritten)
        return any(_compiled(layout, selector).match(key) for layout in usable)

    def _files(self, since: float | None = None) -> Iterator[File]:
        """A file that is still arriving is left alone, since nginx would fail to store it, and log that."""
        folder = self._folder()
        found = scan(folder, ()) if since is None else _read_since(folder, since - FILE_TIME_SECONDS)
        for parts, stored in found:
            if stored and not stored.is_arriving:
                self._has_had_files = True
                yield parts, stored

    def _files_of(self, line: Entry) -> Iterator[File]:
        """Those that its request can have stored. A file system may keep only whole seconds."""
        files = self._files(line.started)
        return (file for file in files if file[1].written >= line.started - TICK_SECONDS or not file[1].written % 1)

    def _folder(self) -> Folder:
        if self._path is None:
            raise PurgeError("the agent needs --cache-folder to remove a copy from nginx")
        if not (self._path.is_dir() and os.access(self._path, os.R_OK | os.W_OK)):
            raise PurgeError(f"--cache-folder: {self._path} is missing, or the agent does not run as nginx's user")
        return Folder(self._path)


@lru_cache(maxsize=4096)
def _compiled(layout: KeyLayout | None, selector: Selector) -> re.Pattern[bytes]:
    return re.compile((layout.pattern(selector) if layout else loose_pattern(selector)).encode())


def _read_since(folder: Folder, since: float) -> Iterator[tuple[Parts, Stored | None]]:
    for parts in written_since(folder.root, since):
        if found := folder.read(parts, MOST_HEADER_BYTES):
            yield parts, Stored.of(parts[-1], *found)


def _is_error_of(line: Entry, stored: Stored) -> bool:
    status = stored.status or line.status or 0
    return status >= 400 or (status >= 300 and status == line.status)


def _could_give(stored: Stored, reply: Reply) -> bool:
    """nginx's filters may drop one of these headers or weaken it, but they make up none."""
    headers = stored.headers if stored.status else {}
    names = ["etag", "last-modified", *(["content-length"] if stored.status == reply.status == 200 else [])]
    pairs = ((headers.get(name, ""), reply.header(name)) for name in names)
    return all(kept.removeprefix("W/") == sent.removeprefix("W/") for kept, sent in pairs if kept and sent)


def _most_alike(files: Iterable[File], selector: Selector, line: Entry) -> list[tuple[bytes, File]]:
    """Those whose keys have the most of the end of the request's path, each with its own path.

    No variable tells what a path in `proxy_pass` makes of `$uri`, but it changes only the start.
    """
    wanted = {selector.path, line.uri or selector.path}
    names = re.compile(
        b"/(?:%s)%s" % (b"|".join(re.escape(path.rpartition(b"/")[2]) for path in wanted), AFTER_PATH.encode())
    )
    best = 0
    alike: list[tuple[bytes, File]] = []
    for file in files:
        text = _decoded(_BEFORE_PATH.sub(b"", os.fsencode(file[1].key), count=1))
        if found := names.search(text):
            path = text[: found.end()]
            if (shared := max(shared_segments(path, one) for one in wanted)) > best:
                best, alike = shared, []
            if shared == best:
                alike.append((path, file))
    return alike


def _decoded(text: bytes) -> bytes:
    return _SLASHES.sub(b"/", unquote_to_bytes(text))


def _paths_in(key: bytes, lengths: set[int]) -> Iterator[bytes]:
    """Whatever in a key could be the start of a path, decoded or not, so that few patterns need trying."""
    for text in {key, _decoded(key)}:
        start = text.find(b"/")
        while start >= 0:
            for length in lengths:
                yield text[start : start + length]
            start = text.find(b"/", start + 1)
