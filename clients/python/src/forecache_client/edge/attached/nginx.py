"""Purges an attached nginx by the keys in its cache files, which finds every variant and slice."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from urllib.parse import unquote_to_bytes

from forecache_client.edge.attached.patterns import KeyLayout, Selector
from forecache_client.edge.errors import PurgeError
from forecache_client.edge.reading.ids import IdRule
from forecache_client.edge.settings import Settings

_FINISHED = re.compile("[0-9a-f]{32}")
_KEY = re.compile(rb"\nKEY: (.*)\n")
_SLASHES = re.compile(rb"//+")
_MOST_HEADER_BYTES = 16384


class NginxPurger:
    def __init__(self, settings: Settings):
        self._folder = settings.given_cache_folder
        self._layout = KeyLayout(settings.cache_key) if settings.cache_key else None

    def __call__(self, selectors: Sequence[tuple[Selector, float]]) -> None:
        folder, layout = self._folder, self._layout
        if folder is None or layout is None:
            raise PurgeError("the agent needs --cache-folder and --cache-key to purge an attached nginx")
        compiled = cache(lambda selector: re.compile(layout.pattern(selector).encode()))
        by_path: dict[bytes, list[tuple[Selector, float]]] = {}
        for selector, until in selectors:
            by_path.setdefault(selector.path, []).append((selector, until))
        lengths, any_key = set(map(len, by_path)), compiled(Selector.of("", True, IdRule()))
        fits, misfits = 0, 0
        for file, key, header_bytes, status in _scan(folder):
            if not any_key.match(key):
                misfits += 1
                continue
            fits += 1
            for path in _paths_in(key, lengths):
                if any(status.st_mtime <= until and compiled(one).match(key) for one, until in by_path.get(path, ())):
                    _blank(file, header_bytes, status)
                    break
        if misfits and not fits:
            raise PurgeError(f"none of the {misfits} keys in --cache-folder is of the form that --cache-key gives")


def _paths_in(key: bytes, lengths: set[int]) -> Iterator[bytes]:
    """Whatever in a key could be the start of a path, decoded or not, so that few patterns need trying."""
    for text in {key, _SLASHES.sub(b"/", unquote_to_bytes(key))}:
        start = text.find(b"/")
        while start >= 0:
            for length in lengths:
                yield text[start : start + length]
            start = text.find(b"/", start + 1)


def _scan(folder: Path) -> Iterator[tuple[str, bytes, int, os.stat_result]]:
    """Each cache file with its key, and the length of all up to the key's end. No link is followed."""

    def refuse(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError) or error.filename == str(folder):
            raise PurgeError(f"--cache-folder cannot be read; run the agent as nginx's user: {error}")

    for parent, _, names in os.walk(folder, onerror=refuse):
        for name in filter(_FINISHED.fullmatch, names):
            path = os.path.join(parent, name)
            with suppress(FileNotFoundError):
                file = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
                try:
                    found, status = _KEY.search(os.read(file, _MOST_HEADER_BYTES)), os.fstat(file)
                finally:
                    os.close(file)
                if found:
                    yield path, found[1], found.end(), status


def _blank(path: str, length: int, status: os.stat_result) -> None:
    """nginx takes a file of zeros for a miss. For one that is deleted, it would later log a critical error."""
    draft = f"{path}.purged"
    file = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW, 0o600)
    try:
        os.fchown(file, status.st_uid, -1)
        os.ftruncate(file, length)
    finally:
        os.close(file)
    os.replace(draft, path)
