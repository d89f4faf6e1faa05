"""What one agent of a pool tells another, in the header Forecache-Agent of a request through their balancer.

The header starts with the pool's mark, which the service gives to all agents of a deployment and to no client.
"""

import json
from typing import Literal, NamedTuple, get_args
from urllib.parse import quote, unquote

LONGEST_HEADER = 2048

Purpose = Literal["manifest", "follower", "fill", "undo"]


class Lead(NamedTuple):
    """Why a follower is fetched. Only the cache that owns a manifest sees it requested, so the others learn it here."""

    manifest: str
    context: str
    # What tells one range of a file from another; and the length of the segment before.
    part: str
    seconds: float


class Errand(NamedTuple):
    purpose: Purpose
    lead: Lead | None = None

    def header(self, mark: str) -> str:
        text = f"{mark}-{self.purpose}-{quote(json.dumps(self.lead, separators=(',', ':')), safe='/,[]')}"
        return text if len(text) <= LONGEST_HEADER else Errand(self.purpose).header(mark)

    @classmethod
    def read(cls, header: str) -> "Errand":
        """Varnish cuts a long header short, which loses the lead."""
        purpose, _, text = header.partition("-")[2].partition("-")
        try:
            manifest, context, part, seconds = json.loads(unquote(text[:LONGEST_HEADER]))
            lead = Lead(str(manifest), str(context), str(part), float(seconds))
        except (ValueError, TypeError, RecursionError):
            lead = None
        return cls(next((known for known in get_args(Purpose) if known == purpose), "manifest"), lead)
