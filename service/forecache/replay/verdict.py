"""What a log's replay comes to, in plain words: what was read, and what there is to gain over an LRU."""

from collections.abc import Iterator

from rich.filesize import decimal

from forecache.control.config import Deployment
from forecache.core.baselines.registry import BASELINES
from forecache.ingest.logs.notes import reading_notes
from forecache.ingest.logs.reader import LogReader
from forecache.replay.player import Figures

# A smaller difference in a ratio is called level.
LEVEL = 0.0005


def describe_reading(log: LogReader, name: str, *, has_sizes: bool) -> Iterator[str]:
    tally, unsized = log.tally, sum(not size for size in log.sizes.values())
    yield (
        f"Read {_count(tally.requests, 'request')} for {_count(len(log.sizes), 'object')} from {name} "
        f"({', '.join(sorted(tally.formats))})."
    )
    if tally.sliced:
        yield f"Each slice that a reply covers counts as one request; {_count(tally.sliced, 'line')} had slices."
    if tally.unplaced:
        yield (
            f"{_count(tally.unplaced, 'range')} could not be placed in a slice, and counted for the whole file. "
            "Log each reply's Content-Range."
        )
    if tally.skipped:
        yield f"Skipped {describe_skipped(log)}."
    yield from reading_notes(log)
    if unsized and not has_sizes:
        mean = "the mean size" if unsized < len(log.sizes) else "1 byte"
        guess = "default_size" if log.network.config.default_size else mean
        yield f"The log gives no size for {_count(unsized, 'object')}; each counts as {guess}. --objects gives sizes."


def describe_skipped(log: LogReader) -> str:
    skipped = log.tally.skipped
    reasons = ", ".join(f"{lines:,} {reason}" for reason, lines in skipped.most_common())
    return f"{_count(skipped.total(), 'line')} on purpose: {reasons}"


def judge(results: dict[str, Figures], config: Deployment, log: LogReader, *, told_more: bool) -> Iterator[str]:
    """`told_more` is whether the replay had predictions or sizes from elsewhere than the log."""
    for policy, ours in results.items():
        if policy != "lru" and (lru := _lru_ratios(ours, results)):
            yield from compare(policy if policy in BASELINES else f"forecache ({policy})", ours, *lru)
    first = next(iter(results.values()))
    if first["observed_hit_ratio"] is not None:
        yield (
            f"Your own cache, whatever its size, really served {first['observed_hit_ratio']:.1%} of the "
            f"{_count(total_of(first, 'observed'), 'request')} whose cache status is logged."
        )
    if not told_more and len(config.caches) == 1:
        yield _headroom(config, log)


def _lru_ratios(ours: Figures, results: dict[str, Figures]) -> tuple[float, float] | None:
    if ours["lru_hit_ratio"] is not None:
        return ours["lru_hit_ratio"], ours["lru_byte_hit_ratio"]
    return (results["lru"]["hit_ratio"], results["lru"]["byte_hit_ratio"]) if "lru" in results else None


def compare(who: str, ours: Figures, lru_hits: float, lru_byte_hits: float) -> Iterator[str]:
    lead = ours["hit_ratio"] - lru_hits
    hits = _count(abs(lead) * ours["requests"], "hit")
    change = "level" if abs(lead) < LEVEL else f"a {'gain' if lead > 0 else 'loss'} of {hits}"
    yield f"Hits: {who} serves {ours['hit_ratio']:.1%} of requests from cache, and an LRU {lru_hits:.1%}: {change}."
    if ours["origin_byte_ratio"] is not None:
        asked = total_of(ours, "bytes")
        fetched, lru_fetched = ours["origin_byte_ratio"] * asked, (1 - lru_byte_hits) * asked
        extra = (fetched - lru_fetched) / max(lru_fetched, 1)
        change = "level" if abs(extra) < LEVEL else f"{abs(extra):.1%} {'more' if extra > 0 else 'less'}"
        yield f"Origin: it fetches {_bytes(fetched)}, prefetches included, and an LRU {_bytes(lru_fetched)}: {change}."


def _headroom(config: Deployment, log: LogReader) -> str:
    objects, room = len(log.sizes), next(iter(config.caches.values())).room
    known = [size for size in log.sizes.values() if size]
    guess = config.default_footprint or (sum(known) / len(known) if known else 1)
    in_objects = config.unit == "objects"
    total = objects if in_objects else sum(known) + guess * (objects - len(known))
    if total > room:
        return (
            f"The cache holds {room / total:.1%} of all that was requested. With no predictions, even one that held it "
            f"all would serve only {1 - objects / log.tally.requests:.1%}: each object's first request is a miss."
        )
    whole = _count(total, "object") if in_objects else _bytes(total)
    tenth = max(objects // 10, 1) if in_objects else _flag(total / 10)
    return (
        f"Nothing can be gained at this size without predictions: all that was requested ({whole}) fits in the cache, "
        f"so an LRU misses only first requests. Try a longer log, or --capacity {tenth}."
    )


def total_of(figures: Figures, name: str) -> float:
    return sum(location[name] for location in figures["locations"].values())


def _count(number: float, noun: str) -> str:
    return f"{round(number):,} {noun}{'s' * (round(number) != 1)}"


def _bytes(amount: float) -> str:
    return decimal(round(amount))


def _flag(amount: float) -> str:
    """A size as --capacity takes it."""
    return decimal(max(round(amount), 1000), precision=0, separator="").replace(",", "")
