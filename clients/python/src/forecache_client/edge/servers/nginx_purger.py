"""Removes copies from an attached nginx, through its cache files."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from urllib.parse import unquote_to_bytes

from forecache_client.edge.attached.patterns import KeyLayout, Selector
from forecache_client.edge.errors import PurgeError
from forecache_client.edge.folder import Folder
from forecache_client.edge.reading.ids import IdRule
from forecache_client.edge.servers.nginx_files import (
    MOST_HEADER_BYTES,
    Stored,
    blank,
    scan,
    written_since,
)

# A file system's times may be this coarse.
FILE_TIME_SECONDS = 1.0

_SLASHES = re.compile(rb"//+")


class NginxPurger:
    """Purges an attached nginx by the keys in its cache files, which finds every variant and slice."""

    def __init__(self, cache_folder: Path | None, cache_key: str | None):
        self._folder, self._layout = cache_folder, KeyLayout(cache_key) if cache_key else None

    def __call__(self, selectors: Sequence[tuple[Selector, float]]) -> None:
        if self._folder is None or (layout := self._layout) is None:
            raise PurgeError("the agent needs --cache-folder and --cache-key to purge an attached nginx")
        folder = _writable(self._folder)
        compiled = cache(lambda selector: re.compile(layout.pattern(selector).encode()))
        by_path: dict[bytes, list[tuple[Selector, float]]] = {}
        for selector, until in selectors:
            by_path.setdefault(selector.path, []).append((selector, until))
        lengths, any_key = set(map(len, by_path)), compiled(Selector.of("", True, IdRule()))
        fits, misfits = 0, 0
        for parts, stored in scan(folder, ()):
            # What is still arriving is purged once its line is in the log.
            if stored is None or stored.is_arriving:
                continue
            if not any_key.match(key := os.fsencode(stored.key)):
                misfits += 1
                continue
            fits += 1
            for path in _paths_in(key, lengths):
                if any(stored.written <= until and compiled(one).match(key) for one, until in by_path.get(path, ())):
                    blank(folder, parts, stored)
                    break
        if misfits and not fits:
            raise PurgeError(f"none of the {misfits} keys in --cache-folder is of the form that --cache-key gives")

    def remove_errors(self, selectors: Sequence[Selector], since: float) -> None:
        """All of that time, so that a key that the site has rewritten is found too."""
        if self._folder is None:
            raise PurgeError("the agent needs --cache-folder to remove it")
        folder = _writable(self._folder)
        for parts in written_since(self._folder, since - FILE_TIME_SECONDS):
            found = folder.read(parts, MOST_HEADER_BYTES)
            if found and (stored := Stored.of(parts[-1], *found)) and stored.is_error and not stored.is_arriving:
                blank(folder, parts, stored)


def _writable(path: Path) -> Folder:
    if not (path.is_dir() and os.access(path, os.R_OK | os.W_OK)):
        raise PurgeError(f"--cache-folder: {path} is missing, or the agent does not run as nginx's user")
    return Folder(path)


def _paths_in(key: bytes, lengths: set[int]) -> Iterator[bytes]:
    """Whatever in a key could be the start of a path, decoded or not, so that few patterns need trying."""
    for text in {key, _SLASHES.sub(b"/", unquote_to_bytes(key))}:
        start = text.find(b"/")
        while start >= 0:
            for length in lengths:
                yield text[start : start + length]
            start = text.find(b"/", start + 1)
