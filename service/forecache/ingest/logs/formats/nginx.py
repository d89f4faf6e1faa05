"""nginx's JSON, with the variables' names as keys. `fields.USUAL_NAMES` has most of them."""

from forecache.ingest.logs.entry import Entry
from forecache.ingest.logs.fields import Record, RecordFormat


def _amend(entry: Entry, record: Record) -> None:
    # It is OK, unless the reply was broken off.
    if record.get("request_completion", "OK") != "OK":
        entry.break_off()


FORMAT = RecordFormat("nginx JSON", marks="request request_uri uri", names={"host": "host"}, amend=_amend)
