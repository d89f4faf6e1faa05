"""What reading a log has assumed, where that may change the result."""

from collections.abc import Iterator

from forecache.ingest.logs.sessions import session_pattern
from forecache.traffic.logs.requests import MOST_URLS, RequestReader
from forecache.traffic.sizes import format_bytes

# Viewings are worth a note if they are charged this many times what their ranges sent.
OVERCHARGED = 1.1


def reading_notes(log: RequestReader) -> Iterator[str]:
    tally, rule = log.tally, log.rule
    for doubt, lines in tally.doubts.items():
        yield f"{lines:,} {'line has' if lines == 1 else 'lines have'} {doubt}."
    for part, others in tally.merged.others.items():
        if (count := len(others)) and not getattr(rule, part):
            yield (
                f"{'At least ' * (count == MOST_URLS)}{count:,} {'URL differs' if count == 1 else 'URLs differ'} from "
                f"another by the {part}, but counted as the same object. If your cache's key has the {part}, "
                f"give --ids {part}."
            )
    if found := session_pattern(log.ids, log.size):
        yield (
            f"A part of the path looks like a session or a signature: at least {found[1]:,} objects differ "
            f"from another by it alone. If your cache's key leaves it out, give --drop '{found[0]}'."
        )
    charged = sum(log.size[log.index_of(name)] * viewings for name, viewings in tally.ranged.items())
    if charged > OVERCHARGED * tally.ranged_bytes:
        yield (
            f"Ranges sent {format_bytes(tally.ranged_bytes)}, but count as {format_bytes(charged)}, since each "
            "viewing is charged its whole file. If your cache stores slices, give --slice, such as --slice 1MiB."
        )
    if tally.floored:
        yield (
            f"The size of {len(tally.floored):,} object{'s' * (len(tally.floored) != 1)} is known only from ranges, "
            "and may be far larger. Log each reply's Content-Range, or give --objects."
        )
