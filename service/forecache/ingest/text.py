"""Opens a user's file as text, whatever it was saved with."""

import codecs
import gzip
import io
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from forecache.errors import InputError

GZIP_MAGIC = b"\x1f\x8b"
# The name of the codecs' error handler for bytes that are not UTF-8.
NOT_UTF8 = "forecache-windows"

_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    **{b"BZh%d1AY" % level: "compressed with bzip2; unpack it, or use gzip" for level in range(1, 10)},
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"{\\rtf": "rich text (RTF); save it as plain text",
    b"%PDF-": "a PDF document, and not plain text",
    b"SQLite format 3\0": "a SQLite database; export the table as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"PAR1\x15": "a Parquet file; save it as CSV",
}
_TAR_MARKS = (b"ustar\0", b"ustar ")


def _as_windows_text(error: Any) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read as Windows-1252. Distinct ids stay distinct, whatever they were."""
    bad = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in bad), error.end


codecs.register_error(NOT_UTF8, _as_windows_text)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file:
        yield file


@contextmanager
def as_text(file: IO[bytes], name: str) -> Iterator[IO[str]]:
    """Plain or gzipped, with its line endings as they are. The file must be seekable."""
    try:
        stream: Any = gzip.GzipFile(fileobj=file) if _peek(file).startswith(GZIP_MAGIC) else file
        start = _peek(stream)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise InputError(f"{name} is {what}")
        if start[257:263] in _TAR_MARKS:
            raise InputError(f"{name} is a tar archive; unpack it")
        encoding = json.detect_encoding(start)
        errors = NOT_UTF8 if encoding.startswith("utf-8") else "strict"
        with io.TextIOWrapper(stream, encoding, errors, newline="") as text:
            yield text
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name}: its gzip data is damaged or cut short ({error})") from None
    except UnicodeError as error:
        raise InputError(f"{name}: its text is damaged or cut short ({error})") from None


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(512)
    stream.seek(0)
    return start
