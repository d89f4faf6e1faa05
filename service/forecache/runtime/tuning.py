"""Settings of the interpreter and the allocator."""

import atexit
import ctypes
import gc
import platform
import sys

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8


def collect_seldom() -> None:
    """Call it before numba is imported: importing, compiling and parsing make many containers and little garbage."""
    gc.set_threshold(50_000, 20, 100)
    # A last search for cycles among numba's objects would only delay the exit.
    atexit.register(gc.freeze)


def tune_process() -> None:
    """For a long-running service."""
    # A thread that applies a batch must give way to the event loop sooner than Python's usual 5 ms.
    sys.setswitchinterval(0.0001)
    if platform.libc_ver()[0] == "glibc":
        # Left alone, glibc keeps freed arrays in a heap for each thread, which doubles the memory in use.
        libc = ctypes.CDLL(None)
        for option, value in ((M_MMAP_THRESHOLD, 1 << 20), (M_TRIM_THRESHOLD, 4 << 20), (M_ARENA_MAX, 1)):
            libc.mallopt(option, value)
