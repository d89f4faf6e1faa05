"""A request may hold any bytes. Those that are not UTF-8 are kept as Python keeps them in the names of files."""

import re

KEEP_BYTES = "surrogateescape"

_WRITTEN_OUT = re.compile(r"\\x([89a-f][0-9a-f])")


def text_of(raw: bytes) -> str:
    return raw.decode("utf-8", KEEP_BYTES)


def bytes_of(text: str) -> bytes:
    return text.encode("utf-8", KEEP_BYTES)


def written_out(text: str) -> str:
    """Valid Unicode, fit to be stored and sent: a byte that is not UTF-8 is written as in `caf\\xe9`."""
    return text if text.isascii() else bytes_of(text).decode(errors="backslashreplace")


def read_back(text: str) -> str:
    """Undoes `written_out`."""
    return _WRITTEN_OUT.sub(lambda found: text_of(bytes.fromhex(found[1])), text)
