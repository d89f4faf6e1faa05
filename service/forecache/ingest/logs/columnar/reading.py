"""Reads one file of a log, in blocks if it can and line by line if not. Both give the same requests."""

import io
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import IO, TYPE_CHECKING

import numpy as np

from forecache import limits
from forecache.control.events import Requests
from forecache.control.names import Numbered
from forecache.ingest.logs.reader import LogReader
from forecache.traffic.logs.lines import PADDING, Line, finish_line, numbered_lines, too_long
from forecache.traffic.logs.parser import Parser
from forecache.traffic.logs.replies import query_of
from forecache.traffic.logs.requests import NOT_GET, UNSUCCESSFUL
from forecache.traffic.text import written_out

if TYPE_CHECKING:
    from forecache.ingest.logs.columnar.block import Block

# Files that are open together share this, down to a sixteenth each.
BLOCK_CHARACTERS = 16 << 20
# A shorter file is read sooner than Arrow is loaded.
LEAST_CHARACTERS = 1 << 20


class FileReading:
    """`room` is the most requests that are wanted next. No line beyond them is counted, or changes a size."""

    def __init__(self, log: LogReader, room: Callable[[], int], open_files: Callable[[], int]):
        self._log, self._room, self._parser = log, room, Parser(log.form)
        self._open_files = open_files

    def pieces(self, text: IO[str]) -> Generator[Requests, None, None]:
        """They have times, and no sizes yet. Close this before `text`."""
        if not self._suits_columns(text):
            yield from self._by_lines(numbered_lines(text))
            return
        done = 0
        # Arrow releases the GIL, so the next block is taken apart while this one is played.
        with ThreadPoolExecutor(1, "blocks") as thread:
            read_next = partial(next, self._blocks(text), None)
            coming = thread.submit(read_next)
            while block := coming.result():
                coming = thread.submit(read_next)
                block.targets.add_rows(block.new_urls)
                if block.is_mixed or self._log.past.lifetimes.is_learning or block.may_teach_lifetimes:
                    lines = numbered_lines(io.StringIO(block.text()))
                    yield from self._by_lines((done + number, line) for number, line in lines)
                else:
                    yield from self._by_columns(block, done)
                done += len(block.lines)

    def _blocks(self, text: IO[str]) -> Iterator["Block"]:
        from forecache.ingest.logs.columnar.block import Block
        from forecache.ingest.logs.columnar.targets import MOST_TARGETS, Targets

        rule = self._log.rule
        targets = Targets(rule)
        while run := written_out(text.read(BLOCK_CHARACTERS // min(self._open_files(), 16))).encode():
            cut = run.rfind(b"\n") + 1
            last = finish_line(run[cut:].decode(), text).removesuffix("\n") + "\n" if cut < len(run) else ""
            yield (block := Block(b"".join([memoryview(run)[:cut], written_out(last).encode()]), targets))
            if len(targets.urls) > MOST_TARGETS or block.is_mixed:
                targets = Targets(rule)

    def _suits_columns(self, text: IO[str]) -> bool:
        log, rule = self._log, self._log.rule
        if (
            log.location is None
            or rule.host
            or rule.slice
            or (log.form and (log.form.sift or not log.form.takes_standards))
        ):
            return False
        start = text.read(LEAST_CHARACTERS)
        text.seek(0)
        return len(start) == LEAST_CHARACTERS and 2 * start.count(" - - [") > start.count("\n") > 2 * start.count("{")

    def _by_lines(self, lines: Iterable[tuple[int, Line]]) -> Iterator[Requests]:
        return self._log.in_pieces(self._log.rows(lines, self._parser.parse), self._room)

    def _by_columns(self, block: "Block", done: int) -> Iterator[Requests]:
        ranged, start = self._log.tally.ranged, 0
        known = block.targets.rows
        block.odd |= known["is_odd"][block.target] & block.is_get
        # What a reply means for an object that is read by ranges depends on who asked, and on the lines before it.
        in_ranges = set(known["name"][block.target[block.status == 206]].tolist())
        if in_ranges or ranged:
            names = known["name"][block.target].tolist()
            block.odd |= np.array([name in in_ranges or name in ranged for name in names], bool)
        while start < len(block.lines):
            stop = min(start + self._room(), len(block.lines))
            if (piece := self._read_part(block, start, stop, done)).objects:
                yield piece
            start = stop

    def _read_part(self, block: "Block", start: int, stop: int, done: int) -> Requests:
        plain = np.arange(*np.searchsorted(block.places, [start, stop]))
        plain = plain[~block.odd[plain]]
        kept = self._count(block, plain)
        self._note_objects(block, kept)
        objects, time, hit = block.targets.rows["index"][block.target[kept]], block.time[kept], block.hit[kept]
        left = np.ones(stop - start, bool)
        left[block.places[plain] - start] = False
        hints = None
        if rows := list(self._log.rows(_lines(block, start + np.flatnonzero(left), done), self._parser.parse)):
            items, _, times, hits, named, numbers, *_ = zip(*rows, strict=True)
            at = np.searchsorted(block.places[kept], np.array(numbers) - done - 1)
            if any(named):
                hints = np.insert(np.full(len(kept), "", object), at, np.array(named, object)).tolist()
            objects = np.insert(objects, at, items)
            time, hit = np.insert(time, at, times), np.insert(hit, at, hits)
        location = np.full(len(objects), self._log.location, np.int32)
        return Requests(Numbered(self._log.ids, objects), location, time=time, observed=hit, logged=True, next=hints)

    def _count(self, block: "Block", plain: np.ndarray) -> np.ndarray:
        """Returns the lines that are requests."""
        tally, is_get, status = self._log.tally, block.is_get[plain], block.status[plain]
        succeeded = (status == 200) | (status == 304)
        tally.formats.update("Combined" if has_agent else "Common" for has_agent in np.unique(block.has_agent[plain]))
        for reason, lines in ((NOT_GET, ~is_get), (UNSUCCESSFUL, is_get & ~succeeded)):
            if lines.any():
                tally.skipped[reason] += int(lines.sum())
        return plain[is_get & succeeded]

    def _note_objects(self, block: "Block", kept: np.ndarray) -> None:
        known, target, sent = block.targets.rows, block.target[kept], block.sent[kept] * (block.status[kept] == 200)
        has_news = sent > known["most_sent"][target]
        np.maximum.at(known["most_sent"], target[has_news], sent[has_news])
        changed = np.unique(target[has_news])
        first = changed[known["index"][changed] < 0]
        names, urls = known["name"][first].tolist(), known["url"][first].tolist()
        known["index"][first] = list(map(self._log.index_of, names))
        for name, url in zip(names, urls, strict=True):
            self._log.tally.merged.add(name, url, "")
        files, replies = changed[~known["may_differ"][changed]], self._log.past.replies
        np.maximum.at(np.frombuffer(self._log.size), known["index"][files], known["most_sent"][files].astype(float))
        if not replies.is_empty:
            for name, most in zip(known["name"][files].tolist(), known["most_sent"][files].tolist(), strict=True):
                replies.note_floor(name, most)
        asked = known["may_differ"][target] & (sent > 0)
        self._note_replies(known, Counter(zip(target[asked].tolist(), sent[asked].tolist(), strict=True)))

    def _note_replies(self, known: np.ndarray, replies: Counter[tuple[int, int]]) -> None:
        """`replies` counts each URL's by the bytes sent."""
        sizes, size_with = self._log.size, self._log.past.replies.size_with
        urls = known[["index", "name", "url"]][[target for target, _ in replies]].tolist() if replies else []
        for (item, name, url), ((_, sent), count) in zip(urls, replies.items(), strict=True):
            sizes[item] = size_with(name, sizes[item], query_of(url), sent, count)


def _lines(block: "Block", places: np.ndarray, done: int) -> Iterator[tuple[int, Line]]:
    for place, padded in zip(places.tolist(), block.lines.take(places).to_pylist(), strict=True):
        if line := padded.strip(PADDING):
            yield done + place + 1, too_long() if len(line) > limits.LOG_LINE_BYTES else line
