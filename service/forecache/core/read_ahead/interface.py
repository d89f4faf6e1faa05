"""What read-ahead keeps, and what the step asks of it."""

from forecache.core.engine.blocks import Link, Table
from forecache.core.engine.interfaces import Interface, compiled

# The kinds of rule: a number that counts up, a path that follows a playlist, and what players name themselves.
SEQUENCE, OPENING, HINT = range(3)
# A sequence is judged at each of its first positions, and at all later ones together. Other rules have only one.
POSITIONS = 16
MOST_FOLLOWERS = 16
# `fetches` were started by requests. Those that a request has asked for since are `used`. A request that found its
# object fetched is among the `hits`; one that came while the fetch was under way has `joined` it.
COUNTERS = ("fetches", "fetch_bytes", "used", "used_bytes", "hits", "joined", "joined_bytes")
_BY_POSITION = f"{POSITIONS}f8"


class ReadAhead(Interface):
    receives_parent = True
    # The followers of the requests that are being run. Each request names a run of these rows. A follower is the
    # `distance`-th after a request at that `position` of its rule.
    followers = Table(
        "follower", scratch=True, object="i4", serial="u4", rule="i2", kind="u1", media="?", position="u1",
        distance="u1",
    )  # fmt: skip
    # `serial` tells a rule from earlier ones in its row. Its `trials` are the followers that a cache lacked, and those
    # that were soon asked for have `followed`. The `reruns` are those among them that had been asked for before.
    # A close works out the rest: `ahead` is how many followers are fetched, and a rule is published once `listed`.
    rules = Table(
        "rule", serial="u4", kind="u1", media="?", changed="?", listed="?", in_force="?", reruns="f8",
        reruns_followed="f8", size="f8", trials=_BY_POSITION, followed=_BY_POSITION, timed=_BY_POSITION,
        log_seconds=_BY_POSITION, chance=_BY_POSITION, seconds=_BY_POSITION, ahead=f"{POSITIONS}u1",
    )  # fmt: skip
    # The trials that await a request for a cell: one of a sequence, and one of any other rule. `rule` counts from 1.
    sequence_trials = Table("cell", rule="i2", position="u1", rerun="?", time="f8", passed="f8")
    other_trials = Table("cell", rule="i2", position="u1", rerun="?", time="f8", passed="f8")
    # A fetch is complete at the time that it `arrives`. While its copy is `unused`, it counts as `counted` bytes.
    # `due` is when a fetch would have been complete, needed or not; `covered`, whether the last request came after.
    cells = Table("cell", arrives="f8", counted="f8", due="f8", unused="?", covered="?")
    # The mean size, and the number, of the objects of its sequence that were read on the way to an object.
    # An edge has found that an `absent` one does not exist.
    objects = Table("object", run_size="f8", run_length="f4", absent="?")
    # Only `control` uses these: whether an object has been `seen` in a request, and what its id makes of it under
    # one `edition` of the rules. `rule` counts from 1, and is negative for a playlist.
    links = Table("object", next=Link("object"), edition="u4", rule="i2", position="u1", seen="?")
    # The footprint of all that has `passed` through the reactive share, and the mean of what passes while a follower
    # is `awaited`. `activity` is the recent share of requests that had a follower to fetch, and `fetches` are those of
    # the open slot.
    caches = Table("cache", passed="f8", awaited="f8", activity="f8", fetches="f8")
    # Over closed slots, and in the open one.
    totals = Table("once", **dict.fromkeys(COUNTERS, "f8"))  # type: ignore[arg-type]
    open_totals = Table("once", **dict.fromkeys(COUNTERS, "f8"))  # type: ignore[arg-type]
    on: bool
    # Whether rules must earn their trust. The baseline's one rule needs none.
    learns: bool
    # The most followers of a sequence that a request has.
    depth: int
    rules_in_force: int
    # The bytes that `control` takes to find rules.
    discovery_bytes: int
    # The fill's cost plus the origin budget's price, when the rules were last judged.
    judged_at_cost: float
    # What holding the latest request's object saved, as a share of a hit.
    holding_worth: float

    @compiled
    def serve(self, cell: int, held: bool, time: float, count: float, size: float, first: int, end: int) -> bool:
        """A request has passed through `cell`. Fetch its `followers` from `first` to `end`.

        Returns whether its own object, though `held`, is still on its way. A `time` that is not known is infinite.
        """
        return False

    @compiled
    def close(self) -> None:
        """The slot closes, which fixes the rules for the next."""
