"""What can happen to a deployment. Events are already checked, and the log stores them as they are.

A column that is None has its default in every row. A location is an index into the names of the
configuration in force when the event applies.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np

ALLOWANCE = -1


class Configure(msgspec.Struct, tag="configure"):
    document: dict[str, Any]
    time: float = 0.0


class Growth(msgspec.Struct, kw_only=True, omit_defaults=True):
    """An event that may take memory."""

    # Before it applies, cold objects are forgotten until the deployment's footprint is at most so many bytes.
    forget_to: int | None = None


class Requests(Growth, tag="requests", omit_defaults=True):
    # A list, in an event that is stored.
    objects: Sequence[str]
    location: np.ndarray | None = None
    count: np.ndarray | None = None
    value: np.ndarray | None = None
    size: np.ndarray | None = None
    time: np.ndarray | None = None
    observed: np.ndarray | None = None
    # A row by cache for each request, with NaN where the link's own utility applies.
    utilities: np.ndarray | None = None
    # Whether the sizes come from an access log, and so yield to declared ones.
    logged: bool = False
    # The object that each request's player names as its next, or an empty id.
    next: list[str] | None = None
    # In seconds. NaN is not given, and infinite is for ever.
    ttl: np.ndarray | None = None
    # 1 where the edge has renewed an expired copy without its body, and −1 where it took the body.
    revalidated: np.ndarray | None = None


class Predictions(Growth, tag="predictions", omit_defaults=True):
    source: str
    objects: list[str]
    location: np.ndarray | None = None
    weight: np.ndarray | None = None
    size: np.ndarray | None = None
    ttl_slots: int = 1
    key: str | None = None
    # From and until, in Unix seconds. A weight is then the total over that time.
    window: tuple[float, float] | None = None
    # Once titles are spread: how many requests the start that a row is part of counts for.
    per_start: np.ndarray | None = None
    # From 0: each row's rank in its list, which its weight tells if this does not; and its file's place in its title.
    rank: np.ndarray | None = None
    part: np.ndarray | None = None


class Objects(Growth, tag="objects", omit_defaults=True):
    objects: list[str]
    size: np.ndarray | None = None
    # Negative where it is not given.
    utility: np.ndarray | None = None
    ttl: np.ndarray | None = None


class Prices(msgspec.Struct, tag="prices", omit_defaults=True):
    """A row whose cache is ALLOWANCE gives the slot's budget instead."""

    cache: np.ndarray
    amount: np.ndarray
    hourly: bool = False


class Links(msgspec.Struct, tag="links"):
    link: np.ndarray
    utility: np.ndarray


class Titles(Growth, tag="titles", omit_defaults=True):
    """For each title, each of its files' share of a start. No files removes the title."""

    files: dict[str, dict[str, float]]
    # The titles that are played in order, each with how many of its first files open it. Their shares are requests
    # for each start, and do not add up to 1.
    openings: dict[str, int] = {}


class Selector(NamedTuple):
    kind: Literal["object", "prefix", "title"]
    name: str


class Controls(Growth, tag="controls", omit_defaults=True):
    """A pin comes with its caches, by index. Only logs of format 2 have `pin`, and strings in place of selectors."""

    pin: dict[str, list[int]] = {}
    unpin: Sequence[str | Selector] = []
    ban: Sequence[str | Selector] = []
    unban: Sequence[str | Selector] = []
    drain: list[int] = []
    undrain: list[int] = []
    freeze: bool | None = None
    pins: list[tuple[Selector, list[int]]] = []
    purge: list[Selector] = []


class Suspension(NamedTuple):
    reason: str
    cacheable: bool


class Agent(Growth, tag="agent", omit_defaults=True):
    """News of a cache's agent: a standing of `control.agents`, and the true sizes of objects that it has filled."""

    cache: int
    standing: int
    sizes: dict[str, float] = {}
    # Each of these is given only if it has changed. `filled` is the agent's own count of its fills and their bytes.
    least_reactive: float | None = None
    surplus: float | None = None
    filled: tuple[float, float] | None = None
    suspend: dict[str, Suspension] = {}
    resume: list[str] = []
    # Followers that it has found not to exist.
    absent: list[str] = []
    # By manifest, the files that it has found a start to ask for next.
    openings: dict[str, list[str]] = {}


class Close(msgspec.Struct, tag="close", omit_defaults=True):
    slots: int = 1
    # With slots in seconds, the Unix time at which the next one begins.
    time: float | None = None


class Draft(msgspec.Struct, tag="draft"):
    """Somebody needs the plan, and its draft was deferred."""


Event = Configure | Requests | Predictions | Objects | Prices | Links | Titles | Controls | Agent | Close | Draft
