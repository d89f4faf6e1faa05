"""Opens a user's file as text, whatever it was saved with."""

import io
import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any

from forecache import limits
from forecache.errors import InputError
from forecache.ingest.packing import compression_of, is_tar, peek, unpacked
from forecache.traffic.text import KEEP_BYTES

_SAMPLE_BYTES = 1 << 16
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"{\\rtf": "rich text (RTF); save it as plain text",
    b"%PDF-": "a PDF document, and not plain text",
    b"SQLite format 3\0": "a SQLite database; export the table as CSV",
    b"PAR1\x15": "a Parquet file; save it as CSV",
}


class _BoundedLines(io.RawIOBase):
    """Refuses a line as soon as it is too long, so that no reader holds it or waits for its end."""

    def __init__(self, stream: IO[bytes], name: str, longest: int):
        self._stream, self._name, self._longest, self._line = stream, name, longest, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._stream.tell()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._line = 0
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(min(len(buffer), self._longest))
        first = min((at for at in map(data.find, b"\n\r") if at >= 0), default=len(data))
        if self._line + first > self._longest:
            raise InputError(f"{self._name}: has a line longer than the limit of {self._longest >> 20} MiB")
        self._line = self._line + first if first == len(data) else len(data) - 1 - max(map(data.rfind, b"\n\r"))
        buffer[: len(data)] = data
        return len(data)


def _saved_encoding(stream: IO[bytes]) -> str:
    """Windows-1252 if the first text beyond ASCII is mostly not UTF-8."""
    encoding = json.detect_encoding(peek(stream))
    if encoding == "utf-8":
        while (sample := stream.read(_SAMPLE_BYTES)) and sample.isascii():
            pass
        text = (sample + stream.read(_SAMPLE_BYTES)).decode(errors="replace")
        stream.seek(0)
        if 2 * text.count("\ufffd") > len(text) - len(text.encode("ascii", "ignore")):
            return "cp1252"
    return encoding


def _log_encoding(stream: IO[bytes]) -> str:
    """A log that was truncated under its writer starts with a hole of zeros, which must not pass for UTF-32."""
    start = peek(stream)
    return "utf-8" if start.startswith(bytes(4)) else json.detect_encoding(start)


def as_text(file: IO[bytes], name: str) -> AbstractContextManager[IO[str]]:
    """Plain or compressed, with its line endings as they are. The file must be seekable."""
    return _opened(file, name, _saved_encoding, "backslashreplace", newline="")


def as_table_text(file: IO[bytes], name: str) -> AbstractContextManager[IO[str]]:
    """As `as_text`, for a reader that holds whole lines."""
    return _opened(file, name, _saved_encoding, "backslashreplace", newline="", longest=limits.TABLE_LINE_BYTES)


def as_log_text(file: IO[bytes], name: str) -> AbstractContextManager[IO[str]]:
    """A server logs what clients send, so stray bytes say nothing of the rest. Every line ends in a line feed."""
    return _opened(file, name, _log_encoding, KEEP_BYTES, newline=None)


@contextmanager
def _opened(
    file: IO[bytes],
    name: str,
    encoding_of: Callable[[IO[bytes]], str],
    errors: str,
    newline: str | None,
    longest: int = 0,
) -> Iterator[IO[str]]:
    stream: Any
    with unpacked(file, name) as stream:
        start = peek(stream)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise InputError(f"{name} is {what}")
        if is_tar(start):
            raise InputError(f"{name} is a tar archive; unpack it")
        if compression_of(start):
            raise InputError(f"{name}: is compressed twice; unpack it once")
        if longest or stream is not file:
            stream = io.BufferedReader(_BoundedLines(stream, name, longest or limits.PACKED_LINE_BYTES), _SAMPLE_BYTES)
        encoding = encoding_of(stream)
        errors = "strict" if encoding.startswith(("utf-16", "utf-32")) else errors
        try:
            with io.TextIOWrapper(stream, encoding, errors, newline) as text:
                yield text
        except UnicodeError as error:
            raise InputError(f"{name}: its text is damaged or cut short ({error})") from None
