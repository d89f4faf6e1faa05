"""How much memory this process may use, and what it is for."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from forecache.errors import InputError
from forecache.traffic.sizes import parse_bytes

# The interpreter, the libraries and the compiled step.
PROGRAM_BYTES = 300 << 20
# The rest is for what is not counted: replies, snapshots, the solver's process and the allocator's waste.
PLANNED_SHARE = 3 / 4
BODIES_SHARE = 1 / 8
LEAST_BYTES = 1 << 20
LEAST_STATE_BYTES = 64 << 20


@dataclass(frozen=True)
class Budgets:
    """In bytes. `state` is for all deployments together, and for the copy that one makes of itself."""

    process: int
    bodies: int
    state: int
    deployment: int

    @classmethod
    def from_flags(cls, process: str | None, deployment: str | None, bodies: str | None) -> "Budgets":
        limit = _size("--memory", process) or memory_limit()
        for_bodies = _size("--body-memory", bodies) or int(limit * BODIES_SHARE)
        state = max(int(limit * PLANNED_SHARE) - PROGRAM_BYTES - for_bodies, LEAST_STATE_BYTES)
        return cls(limit, for_bodies, state, min(_size("--deployment-memory", deployment) or state, state // 2))


def memory_limit(root: Path = Path("/")) -> int:
    """The least of the machine's memory and the limits of this process's cgroups, in version 1 or 2."""
    found, mount = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")], root / "sys/fs/cgroup"
    membership = root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, file = (mount / "memory", "memory.limit_in_bytes") if controllers else (mount, "memory.max")
        # A parent's limit binds too, and a container may see its own group as the root.
        group = PurePosixPath(path.lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):
                found.append(int((folder / level / file).read_text()))
    return min(found)


def mebibytes(size: float) -> str:
    return f"{size / (1 << 20):,.1f} MiB"


def _size(flag: str, text: str | None) -> int | None:
    if text is None:
        return None
    try:
        size = int(parse_bytes(text, needs_unit=False))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{flag}: {error}") from None
    if size < LEAST_BYTES:
        raise InputError(f"{flag}: must be at least 1MiB; write a size with its unit, such as 2GiB")
    return size
