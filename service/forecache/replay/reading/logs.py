"""Reads the files of an access log. Its rows are its requests: a line that is skipped or bad has no number."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing

from forecache.control.events import Requests
from forecache.ingest.collection import File
from forecache.ingest.faults import Faults
from forecache.ingest.logs.columnar.reading import FileReading
from forecache.ingest.logs.exports import Export
from forecache.ingest.logs.reader import LogReader
from forecache.ingest.packing import open_bytes
from forecache.ingest.text import as_log_text
from forecache.traffic.logs.lines import numbered_lines
from forecache.traffic.logs.parser import Parser

LOG_BATCH_ROWS = 65_536


class LogFiles:
    """All files share one reader, so that sizes and viewings carry over from each to the next."""

    def __init__(self, log: LogReader, limit: int | None, exports: Mapping[File, Export]):
        self._log, self._limit, self._rows = log, limit or 0, 0
        self._exports, self._open_files = exports, 0

    def start(self, file: File) -> float | None:
        """The time of its first request: NaN if that has none, and None if there is no request."""
        scratch = self._log.scratch()
        if export := self._exports.get(file):
            with closing(export.records()) as records:
                return next((row[2] for row in scratch.rows(records, export.parse)), None)
        with open_bytes(file.path) as raw, as_log_text(raw, file.name) as text:
            return next((row[2] for row in scratch.rows(numbered_lines(text), Parser(scratch.form).parse)), None)

    def pieces(self, file: File, faults: Faults, progress: Callable[[int], None]) -> Iterator[Requests]:
        def resume() -> None:
            self._log.identity, self._log.on_bad_line = file, faults.adder(file.name)

        self._open_files += 1
        with closing(self._read(file, progress)) as pieces:
            resume()
            for piece in pieces:
                self._rows += len(piece.objects)
                yield piece
                resume()
        self._open_files -= 1

    def _read(self, file: File, progress: Callable[[int], None]) -> Generator[Requests, None, None]:
        if export := self._exports.get(file):
            with closing(export.records(progress)) as records:
                yield from self._log.in_pieces(self._log.rows(records, export.parse), self._room)
            return
        reading = FileReading(self._log, self._room, lambda: self._open_files)
        with open_bytes(file.path) as raw, as_log_text(raw, file.name) as text, closing(reading.pieces(text)) as pieces:
            for piece in pieces:
                progress(raw.tell())
                yield piece

    def _room(self) -> int:
        in_batch = LOG_BATCH_ROWS - self._rows % LOG_BATCH_ROWS
        return min(in_batch, self._limit - self._rows) if self._limit > self._rows else in_batch
