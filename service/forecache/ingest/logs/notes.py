"""What reading a log has assumed, where that may change the result."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.filesize import decimal

from forecache.ingest.logs import urls

if TYPE_CHECKING:
    from forecache.ingest.logs.reader import LogReader

MOST_URLS = 200_000
# Viewings are worth a note if they are charged this many times what their ranges sent.
OVERCHARGED = 1.1
_PLAIN = "", ""


class MergedUrls:
    """Counts the URLs that share their id with an earlier one, by whether they differ in `host` or in `query`."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[str, str]] = {}
        # Hashes, up to `MOST_URLS` of each.
        self.others: dict[str, set[int]] = {"host": set(), "query": set()}

    def add(self, name: str, target: str, host: str) -> None:
        spelling = urls.host_and_query(target, host) if host or target[0] != "/" or "?" in target else _PLAIN
        first = self._first.setdefault(name, spelling)
        if first != spelling:
            for others, known, value in zip(self.others.values(), first, spelling, strict=True):
                if value != known and len(others) < MOST_URLS:
                    others.add(hash((name, value)))


def reading_notes(log: "LogReader") -> Iterator[str]:
    tally, rule = log.tally, log.network.config.log_ids
    for doubt, lines in tally.doubts.items():
        yield f"{lines:,} {'line has' if lines == 1 else 'lines have'} {doubt}."
    for part, others in tally.merged.others.items():
        if (count := len(others)) and not getattr(rule, part):
            yield (
                f"{'At least ' * (count == MOST_URLS)}{count:,} {'URL differs' if count == 1 else 'URLs differ'} from "
                f"another by the {part}, but counted as the same object. If your cache's key has the {part}, "
                f"give --ids {part}."
            )
    charged = sum(log.size[log.index_of(name)] * viewings for name, viewings in tally.ranged.items())
    if charged > OVERCHARGED * tally.ranged_bytes:
        yield (
            f"Ranges sent {decimal(round(tally.ranged_bytes))}, but count as {decimal(round(charged))}, since each "
            "viewing is charged its whole file. If your cache stores slices, give --slice, such as --slice 1MiB."
        )
    if tally.floored:
        yield (
            f"The size of {len(tally.floored):,} object{'s' * (len(tally.floored) != 1)} is known only from ranges, "
            "and may be far larger. Log each reply's Content-Range, or give --objects."
        )
