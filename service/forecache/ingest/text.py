"""Opens a user's file as text, whatever it was saved with."""

import codecs
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from forecache.errors import InputError
from forecache.ingest.packing import compression_of, is_tar, peek, unpacked

# The name of the codecs' error handler for bytes that are not UTF-8.
NOT_UTF8 = "forecache-windows"

_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"{\\rtf": "rich text (RTF); save it as plain text",
    b"%PDF-": "a PDF document, and not plain text",
    b"SQLite format 3\0": "a SQLite database; export the table as CSV",
    b"PAR1\x15": "a Parquet file; save it as CSV",
}


def _as_windows_text(error: Any) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read as Windows-1252. Distinct ids stay distinct, whatever they were."""
    bad = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in bad), error.end


codecs.register_error(NOT_UTF8, _as_windows_text)


@contextmanager
def as_text(file: IO[bytes], name: str) -> Iterator[IO[str]]:
    """Plain or compressed, with its line endings as they are. The file must be seekable."""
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
        encoding = json.detect_encoding(start)
        errors = NOT_UTF8 if encoding.startswith("utf-8") else "strict"
        try:
            with io.TextIOWrapper(stream, encoding, errors, newline="") as text:
                yield text
        except UnicodeError as error:
            raise InputError(f"{name}: its text is damaged or cut short ({error})") from None
