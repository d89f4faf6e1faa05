"""Reads compressed streams that follow one another.

The standard library takes a later stream of bzip2 or xz whose start is damaged for the end of the file.
"""

import io
import sys
from collections.abc import Callable
from typing import IO, Any

STEP_BYTES = 1 << 16
_TAR_BLOCK = 512


class Streams(io.RawIOBase):
    """With `padded`, zeros may follow any stream in fours, as in xz."""

    def __init__(self, file: IO[bytes], decompressor: Callable[[], Any], padded: bool = False):
        self._file, self._decompressor, self._padded = file, decompressor, padded
        self._rewind()

    def _rewind(self) -> None:
        self._file.seek(0)
        self._stream, self._position, self._has_ended = self._decompressor(), 0, False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            self.seek(sys.maxsize)
        target = offset if whence == io.SEEK_SET else self._position + offset
        if target < self._position:
            self._rewind()
        while self._position < target and self._unpack(min(STEP_BYTES, target - self._position)):
            pass
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._unpack(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _unpack(self, most: int) -> bytes:
        while most:
            packed = b""
            if self._stream.eof:
                if self._has_ended or not (packed := self._after_padding()):
                    self._has_ended = True
                    break
                self._stream = self._decompressor()
            elif self._stream.needs_input and not (packed := self._file.read(io.DEFAULT_BUFFER_SIZE)):
                raise EOFError("the file ends inside a stream")
            if data := self._stream.decompress(packed, most):
                self._position += len(data)
                return data
        return b""

    def _after_padding(self) -> bytes:
        """The start of the next stream, if there is one."""
        rest, zeros = self._stream.unused_data, 0
        while rest := rest or self._file.read(STEP_BYTES):
            zeros += len(rest) - len(rest := rest.lstrip(b"\0"))
            if rest:
                break
        # BSD's tar fills its last block, when it writes to a pipe.
        if zeros and (zeros % 4 if self._padded else rest or self._file.tell() % _TAR_BLOCK):
            raise OSError("zeros stand where a stream should start")
        return rest
