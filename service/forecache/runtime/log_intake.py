"""What one deployment remembers from one posted log to the next."""

from forecache.control.intake.receipts import Checked
from forecache.ingest.logs.body import check_log
from forecache.ingest.logs.sizes import KnownSizes
from forecache.runtime.storage.journal import Journal
from forecache.traffic.logs.formats.registry import Form
from forecache.traffic.logs.requests import Past


class LogIntake:
    """Used in the writer's thread alone, which may read its controller without the lock."""

    def __init__(self, journal: Journal):
        self._journal = journal
        self._past = Past()
        self._waiting_sizes: dict[str, float] = {}
        self._sequence = 0

    def check(self, body: bytes, location: str | None, cache: str | None, form: Form | None) -> Checked:
        journal = self._journal
        # Bodies that are committed together are all checked before the first is applied.
        if journal.position.sequence != self._sequence:
            self._waiting_sizes, self._sequence = {}, journal.position.sequence
        controller = journal.controller
        sizes = KnownSizes(controller, self._waiting_sizes)
        return check_log(body, controller.network, location, cache, sizes, self._past, form)
