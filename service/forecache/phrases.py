"""Counts, times and lists of names, as they stand in a sentence."""

from collections.abc import Sequence

NAMES_SHOWN = RANKS_SHOWN = 5


def count(amount: float, noun: str) -> str:
    return f"{round(amount):,} {noun}{'s' * (round(amount) != 1)}"


def duration(seconds: float) -> str:
    units = ("day", 86400), ("hour", 3600), ("minute", 60)
    return next(
        (count(seconds / length, unit) for unit, length in units if seconds >= 2 * length), count(seconds, "second")
    )


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMES_SHOWN:,} more" if len(names) > NAMES_SHOWN else ""
    return ", ".join(names[:NAMES_SHOWN]) + more


def chances(by_rank: Sequence[float]) -> str:
    more = ", …" if len(by_rank) > RANKS_SHOWN else ""
    return ", ".join(f"{chance:.1%}" for chance in by_rank[:RANKS_SHOWN]) + more
