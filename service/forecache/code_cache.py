"""Where the compiled step is kept between runs."""

import functools
import hashlib
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numba
import platformdirs

SOURCE = Path(__file__).with_name("core")


@functools.cache
def cache_folder() -> str:
    """A folder for this exact source: numba alone misses a change in a file that a kernel calls into.

    numba reads only from a folder that it can write to. So code that was compiled into a read-only install, such
    as a container's, is copied to one.
    """
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    for source in sorted(SOURCE.rglob("*.py")):
        digest.update(source.read_bytes())
    name = digest.hexdigest()[:16]
    installed = SOURCE / "__pycache__" / name
    preferred = Path(chosen, name) if (chosen := os.environ.get("NUMBA_CACHE_DIR")) else installed
    writable = filter(_is_writable, (preferred, platformdirs.user_cache_path("forecache") / name))
    folder = next(writable, None) or Path(tempfile.mkdtemp(prefix="forecache-"))
    if folder != installed and not any(folder.iterdir()):
        _copy_compiled(installed, folder)
    return str(folder)


def is_cold() -> bool:
    """Whether nothing has been compiled yet."""
    return not any(Path(cache_folder()).glob("*/*.nbi"))


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def _copy_compiled(source: Path, target: Path) -> None:
    """Each file appears whole, in case another process starts meanwhile. At worst, the step is compiled again."""
    with suppress(OSError):
        for compiled in source.glob("*/*.nb?"):
            copy = target / compiled.relative_to(source)
            copy.parent.mkdir(exist_ok=True)
            os.replace(shutil.copyfile(compiled, f"{copy}.{os.getpid()}"), copy)
