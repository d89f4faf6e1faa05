"""Finds the files in folders and archives."""

import re
import shutil
import stat
import struct
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any

from forecache import limits
from forecache.errors import InputError
from forecache.ingest.files import rereadable
from forecache.ingest.packing import DAMAGE, is_tar, most_unpacked, open_bytes, peek, unpacked

# Excel's and OpenDocument's files are zip archives too.
_SPREADSHEET_PARTS = {"[Content_Types].xml", "mimetype"}
_ROTATED = re.compile(r"(.*?)(?:\.(\d{1,3}))?(?:\.(?:gz|bz2|xz|zst))?", re.DOTALL)
_TAR_EXTENSIONS = (tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK, b"x", b"X", b"g")
_DIGITS = re.compile(r"[0-9]+")

# A file's name in its archive, its size, and its content. A folder or a link has no content.
Member = tuple[str, int, IO[bytes] | None]


@dataclass(frozen=True)
class File:
    path: Path
    name: str
    # Whether it was named itself. A folder or an archive may hold anything else besides.
    is_named: bool = True


def collect(paths: Sequence[Path], stack: ExitStack) -> list[File]:
    """Each file once. What had to be copied or extracted lasts as long as the stack."""
    found: dict[Path, File] = {}
    for path in paths:
        name = "standard input" if str(path) == "-" else str(path)
        readable = stack.enter_context(rereadable(path))
        for file in _in_folder(path) if readable.is_dir() else [File(readable, name)]:
            for member in _opened(file, stack):
                found.setdefault(member.path.resolve(), member)
            _check_count(len(found), name)
    return list(found.values())


def _check_count(files: int, name: str) -> None:
    if files > limits.TRACE_FILES:
        raise InputError(f"{name}: has more files than the limit of {limits.TRACE_FILES:,} in a trace")


def _in_folder(folder: Path) -> list[File]:
    paths = list(islice(folder.rglob("*"), limits.TRACE_FILES + 1))
    _check_count(len(paths), str(folder))
    kept = (path for path in paths if path.is_file() and not _is_hidden(path.relative_to(folder).parts))
    return sorted((File(path, str(path), is_named=False) for path in kept), key=_oldest_first)


def _is_hidden(parts: Sequence[str]) -> bool:
    return any(part.startswith(".") and part not in (".", "..") for part in parts) or "__MACOSX" in parts


def _oldest_first(file: File) -> tuple[str, int]:
    """part-9 comes before part-10, and access.log.2 before access.log.1 and access.log."""
    parts = _ROTATED.fullmatch(file.name)
    assert parts
    return _DIGITS.sub(lambda number: number[0].zfill(20), parts[1]), -int(parts[2] or -1)


def _opened(file: File, stack: ExitStack) -> list[File]:
    """The members of an archive, or else the file itself."""
    with open_bytes(file.path) as raw, unpacked(raw, file.name) as stream:
        start = peek(stream)
        if not (is_tar(start) or start.startswith(b"PK\x03\x04")):
            return [file]
        members = _tar_members(stream) if is_tar(start) else _zip_members(stream, file.name)
        try:
            return _extract(file, members, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        except InputError:
            raise
        except (*DAMAGE, tarfile.TarError, zipfile.BadZipFile, RuntimeError, ValueError, struct.error) as error:
            raise InputError(f"{file.name}: the archive cannot be unpacked ({error})") from None


class _TarHeader(tarfile.TarInfo):
    """The library takes a bad or missing header for the archive's end, and reads a name of any length."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
        at = archive.fileobj.tell()
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise tarfile.ReadError(f"it is damaged or cut short at byte {at:,}: {error}") from None

    def _proc_member(self, archive: tarfile.TarFile) -> Any:
        if self.size < 0:
            raise tarfile.ReadError("a member has a negative size")
        if self.type in _TAR_EXTENSIONS and self.size > limits.TAR_HEADER_BYTES:
            raise tarfile.ReadError(f"a name or header is longer than the limit of {limits.TAR_HEADER_BYTES >> 10} KiB")
        return super()._proc_member(archive)  # type: ignore[misc]


def _tar_members(stream: IO[bytes]) -> Iterator[Member]:
    with tarfile.open(fileobj=stream, mode="r|", tarinfo=_TarHeader) as archive:
        while member := archive.next():
            yield member.name, member.size, archive.extractfile(member) if member.isfile() else None
            archive.members.clear()  # type: ignore[attr-defined]
        # Reading to the end also verifies the checksum of the compression.
        rest = archive.fileobj.read(limits.TAR_PADDING_BYTES + 1)
        if rest.strip(b"\0"):
            raise tarfile.ReadError("data follows its end: a header is damaged, or archives were joined")
        if len(rest) > limits.TAR_PADDING_BYTES:
            raise tarfile.ReadError(f"its padding is longer than the limit of {limits.TAR_PADDING_BYTES >> 20} MiB")


def _zip_members(stream: IO[bytes], name: str) -> Iterator[Member]:
    with zipfile.ZipFile(stream) as archive:
        if _SPREADSHEET_PARTS.intersection(archive.namelist()):
            raise InputError(f"{name} is a spreadsheet; save it as CSV")
        if min((member.header_offset for member in archive.infolist()), default=1):
            raise zipfile.BadZipFile("its directory lacks the first member: it is damaged, or archives were joined")
        for member in archive.infolist():
            # A damaged length makes the later entries a part of this one.
            if b"PK\x01\x02" in member.comment:
                raise zipfile.BadZipFile("its directory is damaged")
            if member.flag_bits & 1:
                raise InputError(f"{name} is protected by a password; unpack it")
            if not member.is_dir() and not stat.S_ISLNK(member.external_attr >> 16):
                with archive.open(member) as content:
                    yield member.filename, member.file_size, content


def _extract(archive: File, members: Iterator[Member], folder: Path) -> list[File]:
    """Members are written under their numbers, so that no name can lead out of the folder."""
    most = most_unpacked(archive.path.stat().st_size)
    files, total = [], 0
    for number, (name, size, content) in enumerate(members, 1):
        _check_count(number, archive.name)
        if (total := total + max(size, 0) + len(name)) > most:
            raise InputError(f"{archive.name}: holds more than its limit of {most >> 20:,} MiB; unpack it")
        if content and not _is_hidden(name.split("/")):
            shown = name if name.isprintable() else ascii(name)
            files.append(File(folder / str(number), f"{archive.name}/{shown[:200]}", is_named=False))
            with files[-1].path.open("wb") as copy:
                shutil.copyfileobj(content, copy)
    return sorted(files, key=_oldest_first)
