"""A folder that nothing done through it can leave, by a name or by a symbolic link."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path

Parts = Sequence[str]

# The cache server may be another user, and must see the marks whatever the umask.
FOLDER_MODE = 0o755
# The operator's switch, which the agent only reads.
PLAIN_LRU = ("plain-lru",)
_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP)


class Folder:
    def __init__(self, root: Path):
        self.root = root

    def touch(self, parts: Parts) -> None:
        with self._enter(parts, create=True) as parent:
            os.close(os.open(parts[-1], os.O_CREAT | os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, 0o644, dir_fd=parent))

    def exists(self, parts: Parts) -> bool:
        return self.read(parts, 0) is not None

    def read(self, parts: Parts, most: int) -> tuple[bytes, os.stat_result] | None:
        """A file's first bytes and its status, or None if there is none."""
        with _absence_ignored(), self._enter(parts) as parent:
            return _read(parts[-1], parent, most)
        return None

    def read_all(self, parts: Parts, most: int) -> Iterator[tuple[Parts, bytes, os.stat_result]]:
        """The name, first bytes and status of each plain file under a folder."""
        for place, files in groupby(self.walk(parts), key=lambda found: found[:-1]):
            with _absence_ignored(), self._enter((*place, "-")) as parent:
                for found in files:
                    with suppress(FileNotFoundError):
                        yield found, *_read(found[-1], parent, most)

    def patch(self, parts: Parts, offset: int, data: bytes, modified: float) -> None:
        with self._enter(parts) as parent:
            file = os.open(parts[-1], os.O_WRONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=parent)
            try:
                os.pwrite(file, data, offset)
                os.utime(file, (modified, modified))
            finally:
                os.close(file)

    def replace_with_dead_link(self, parts: Parts) -> None:
        """Whoever has the old file open reads on."""
        draft = f"{parts[-1]}.new"
        with self._enter(parts) as parent:
            os.symlink("evicted", draft, dir_fd=parent)
            os.rename(draft, parts[-1], src_dir_fd=parent, dst_dir_fd=parent)

    def remove(self, parts: Parts) -> None:
        with _absence_ignored(), self._enter(parts) as parent:
            os.unlink(parts[-1], dir_fd=parent)

    def prune(self, parts: Parts) -> None:
        """Removes the folders above a name for as long as they are empty."""
        with suppress(OSError):
            for depth in range(len(parts) - 1, 0, -1):
                with self._enter(parts[:depth]) as parent:
                    os.rmdir(parts[depth - 1], dir_fd=parent)

    def walk(self, parts: Parts, links: bool = False) -> Iterator[Parts]:
        """The plain files under a folder, at any depth; or the symbolic links."""
        entries: list[tuple[str, bool, bool]] = []
        with _absence_ignored(), self._enter((*parts, "-")) as folder, os.scandir(folder) as listing:
            entries = [
                (e.name, e.is_dir(follow_symlinks=False), e.is_symlink() if links else e.is_file(follow_symlinks=False))
                for e in listing
            ]
        for name, is_folder, is_wanted in entries:
            if is_folder:
                yield from self.walk((*parts, name), links)
            elif is_wanted:
                yield (*parts, name)

    @contextmanager
    def _enter(self, parts: Parts, create: bool = False) -> Iterator[int]:
        """Opens the folder that holds the last part, one step at a time."""
        if any(part in ("", ".", "..") or "/" in part for part in parts):
            raise ValueError(f"{parts!r} would leave {self.root}")
        current = os.open(self.root, os.O_RDONLY | os.O_DIRECTORY)
        try:
            for part in parts[:-1]:
                made = create and _make_folder(part, current)
                outer, current = current, os.open(part, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=current)
                os.close(outer)
                if made:
                    os.fchmod(current, FOLDER_MODE)
            yield current
        finally:
            os.close(current)


def _read(name: str, parent: int, most: int) -> tuple[bytes, os.stat_result]:
    file = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=parent)
    try:
        return os.read(file, most), os.fstat(file)
    finally:
        os.close(file)


def _make_folder(name: str, parent: int) -> bool:
    try:
        os.mkdir(name, dir_fd=parent)
    except FileExistsError:
        return False
    return True


@contextmanager
def _absence_ignored() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _ABSENT:
            raise
