"""A log that is posted to a deployment."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import xxhash

from forecache import limits
from forecache.control.events import Requests
from forecache.control.intake.receipts import Checked
from forecache.control.network import Network
from forecache.control.validation import check_known
from forecache.errors import BadRowsError, MalformedError, TooLargeError
from forecache.ingest.logs.reader import LogReader
from forecache.ingest.logs.sizes import KnownSizes
from forecache.ingest.packing import compression_of
from forecache.ingest.text import as_log_text
from forecache.traffic.logs.formats.registry import Form
from forecache.traffic.logs.lines import Line, numbered_lines
from forecache.traffic.logs.requests import Past, Tally


def check_log(
    body: bytes,
    network: Network,
    location: str | None,
    cache: str | None,
    sizes: KnownSizes,
    past: Past,
    form: Form | None = None,
) -> Checked:
    """`body` is unzipped. Lines that are skipped on purpose are no error: a shipper would throw the batch away."""
    checked = Checked(Requests([], logged=True))

    def reject(number: int, message: str) -> None:
        checked.rejected += 1
        if len(checked.errors) < limits.ERRORS_SHOWN:
            checked.errors.append({"row": number, "message": message})

    if cache in network.config.parents:
        checked.skipped = sum(1 for _ in _lines(body, Tally()))
        return checked
    reader = LogReader(
        network,
        reject,
        _locate(network, location, cache),
        known_size=sizes.get,
        past=past,
        identity=xxhash.xxh3_64_intdigest(body),
        form=form,
    )
    for event in reader.batches(_lines(body, reader.tally), limits.ROWS + 1):
        if reader.tally.requests > limits.ROWS:
            raise TooLargeError(f"the log makes more than the limit of {limits.ROWS} requests for slices in one body")
        checked.event = _without_defaults(event)
    checked.accepted, checked.skipped = reader.tally.requests, reader.tally.skipped.total()
    if checked.rejected and not (checked.accepted or checked.skipped):
        first: dict[str, Any] = checked.errors[0]
        hint = ". Give ?location=" if first["message"].startswith("location:") else ""
        if not (reader.tally.formats or form):
            hint = ". Give the server's format string as ?format=, or name JSON's fields as in ?columns=object=url"
        raise BadRowsError(
            f"no line could be used; line {first['row']}: {first['message']}{hint}", checked.rejected, checked.errors
        )
    sizes.waiting.update(reader.sizes)
    return checked


def _locate(network: Network, location: str | None, cache: str | None) -> int | None:
    """None leaves it to each line."""
    places = network.locations
    check_known("cache", cache, network.caches)
    check_known("location", location, places)
    if location is not None:
        return places[location]
    if len(places) == 1:
        return 0
    reaching = [place for place, reached in network.links if reached == cache]
    return places[reaching[0]] if len(reaching) == 1 else None


def _lines(body: bytes, tally: Tally) -> Iterator[tuple[int, Line]]:
    too_many = TooLargeError(f"the log has more than the limit of {limits.ROWS} lines in one body")
    if max(body.count(b"\n"), body.count(b"\r")) > limits.ROWS:
        raise too_many
    # A second layer would be unpacked with no limit.
    if compression := compression_of(body):
        raise MalformedError(f"the body is still compressed, with {compression}; send gzip or zstd, in one layer")
    with as_log_text(io.BytesIO(body), "the body") as text:
        for number, line in numbered_lines(text):
            if number > limits.ROWS:
                raise too_many
            yield number, line
            # One short line can stand for many long ids.
            if tally.slice_id_characters > limits.SLICE_ID_CHARACTERS:
                raise TooLargeError(
                    f"the ids of the log's slices pass the limit of {limits.SLICE_ID_CHARACTERS >> 20} MiB in one body"
                )


def _without_defaults(event: Requests) -> Requests:
    """A column of zeros says nothing, and would be stored."""
    for name in ("location", "size", "observed", "revalidated"):
        if not np.any(getattr(event, name)):
            setattr(event, name, None)
    if event.time is not None and np.isnan(event.time).all():
        event.time = None
    return event
