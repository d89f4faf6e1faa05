"""What read-ahead keeps, and what the step asks of it."""

from forecache.core.engine.blocks import Table
from forecache.core.engine.interfaces import Interface, compiled

# `fetches` were started by requests. Those that a request has asked for since are `used`. A request that found its
# object fetched is among the `hits`; one that came while the fetch was under way has `joined` it.
COUNTERS = ("fetches", "fetch_bytes", "used", "used_bytes", "hits", "joined", "joined_bytes")


class ReadAhead(Interface):
    receives_parent = True
    # The followers of the requests that are being run. Each request names a run of these rows.
    followers = Table("follower", scratch=True, object="i4")
    # A fetch is complete at the time that it `arrives`. While its copy is `unused`, it counts as `counted` bytes.
    cells = Table("cell", arrives="f8", counted="f8", unused="?")
    # The mean size, and the number, of the objects of its sequence that were read on the way to an object.
    objects = Table("object", run_size="f8", run_length="f4")
    # Over closed slots, and in the open one.
    totals = Table("once", **dict.fromkeys(COUNTERS, "f8"))  # type: ignore[arg-type]
    open_totals = Table("once", **dict.fromkeys(COUNTERS, "f8"))  # type: ignore[arg-type]
    on: bool

    @compiled
    def serve(self, cell: int, held: bool, time: float, count: float, size: float, first: int, end: int) -> bool:
        """A request has passed through `cell`. Fetch its `followers` from `first` to `end`.

        Returns whether its own object, though `held`, is still on its way. A `time` that is not known is infinite.
        """
        return False

    @compiled
    def close(self) -> None:
        """The slot closes."""
