"""What one agent must have to itself: its folder, its log, and the mark by which it knows its own requests there."""

import fcntl
import os
import secrets
from contextlib import suppress
from pathlib import Path

from forecache_client.edge.errors import SetupError
from forecache_client.edge.folder import FOLDER_MODE

CHECK_SECONDS = 0.5


def claim_folder(folder: Path) -> None:
    """The lock lasts as long as the process."""
    if not folder.exists():
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            raise SetupError(f"--folder: cannot make {folder}: {error.strerror}") from None
        folder.chmod(FOLDER_MODE)
    _lock(folder, f"--folder: another agent is using {folder}")


def claim_zone(cache_folder: Path) -> None:
    """Where the log's lock cannot keep a second agent away. An agent that may not open the folder does without."""
    with suppress(FileNotFoundError, PermissionError):
        _lock(cache_folder, f"--zone: another agent is steering the cache in {cache_folder}")


def read_mark(folder: Path) -> str:
    """No client can know it, so none can hide as the agent. It is kept, since a restart reads the last run's lines."""
    path = folder / "mark"
    if not (path.exists() and (mark := path.read_bytes().strip()).isalnum()):
        path.touch(0o600)
        path.write_bytes(mark := secrets.token_hex(8).encode())
    return mark.decode()


class LogClaim:
    """Two agents on one log would report each request twice, and each other's requests as demand."""

    def __init__(self, path: Path, is_shared: bool):
        """A log `is_shared` by the agents of several zones, each of which reads only its own zone's lines."""
        self._path, self._kind = path, fcntl.LOCK_SH if is_shared else fcntl.LOCK_EX
        self._locked: int | None = None

    def renew(self) -> float:
        """The log may not be there yet, and each rotation makes it another file."""
        try:
            if self._locked is not None and os.path.samestat(os.fstat(self._locked), self._path.stat()):
                return CHECK_SECONDS
            locked = _lock(self._path, f"--log: another agent is reading {self._path}", self._kind)
        except FileNotFoundError:
            return CHECK_SECONDS
        if self._locked is not None:
            os.close(self._locked)
        self._locked = locked
        return CHECK_SECONDS


def _lock(path: Path, refusal: str, kind: int = fcntl.LOCK_EX) -> int:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise SetupError(refusal) from None
    return descriptor
