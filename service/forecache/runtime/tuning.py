"""Settings of the interpreter and the allocator that a long-running service needs."""

import ctypes
import gc
import platform
import sys

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    # A thread that applies a batch must give way to the event loop sooner than Python's usual 5 ms.
    sys.setswitchinterval(0.0001)
    # Parsing makes many containers and no cycles, and a full collection walks every object's id.
    gc.set_threshold(50_000, 20, 100)
    if platform.libc_ver()[0] == "glibc":
        # Left alone, glibc keeps freed arrays in a heap for each thread, which doubles the memory in use.
        libc = ctypes.CDLL(None)
        for option, value in ((M_MMAP_THRESHOLD, 1 << 20), (M_TRIM_THRESHOLD, 4 << 20), (M_ARENA_MAX, 1)):
            libc.mallopt(option, value)
