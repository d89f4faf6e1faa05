"""What was read of a log, and what was skipped or guessed."""

from collections.abc import Iterator

from forecache.ingest.logs.notes import reading_notes
from forecache.ingest.logs.reader import LogReader
from forecache.phrases import count


def describe_reading(log: LogReader, name: str, *, has_sizes: bool) -> Iterator[str]:
    tally, unsized = log.tally, log.size.count(0)
    yield (
        f"Read {count(tally.requests, 'request')} for {count(len(log.ids), 'object')} from {name} "
        f"({', '.join(sorted(tally.formats))})."
    )
    if tally.sliced:
        yield f"Each slice that a reply covers counts as one request; {count(tally.sliced, 'line')} had slices."
    if tally.unplaced:
        yield (
            f"{count(tally.unplaced, 'range')} could not be placed in a slice, and counted for the whole file. "
            "Log each reply's Content-Range."
        )
    if tally.skipped:
        yield f"Skipped {describe_skipped(log)}."
    yield from reading_notes(log)
    if unsized and not has_sizes:
        mean = "the mean size" if unsized < len(log.ids) else "1 byte"
        guess = "default_size" if log.network.config.default_size else mean
        yield f"The log gives no size for {count(unsized, 'object')}; each counts as {guess}. --objects gives sizes."


def describe_skipped(log: LogReader) -> str:
    skipped = log.tally.skipped
    reasons = ", ".join(f"{lines:,} {reason}" for reason, lines in skipped.most_common())
    return f"{count(skipped.total(), 'line')} on purpose: {reasons}"
