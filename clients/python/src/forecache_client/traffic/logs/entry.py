"""What one line of a log says, whatever its format."""

from typing import Any

import msgspec

from ..statuses import SIGNS

# The User-Agent of forecache's own fills starts with this.
EDGE_AGENT = "forecache-edge"
# Reasons to skip a line that several formats give.
OWN_FILL = "forecache's own fills"
BETWEEN_CACHES = "passed between caches"


class Entry(msgspec.Struct, gc=False):
    """What a line does not say is empty, or 0."""

    format: str
    method: str
    # The URL as the client sent it, percent-encoded.
    target: str
    status: int
    time: float
    # Bytes sent. The reply may have been broken off, so this is only a floor under the object's size.
    sent: float
    # One of `statuses.SIGNS`.
    cache_status: str = ""
    # Tells one viewer from another, and goes no further.
    client: str = ""
    host: str = ""
    content_length: float = 0
    content_range: str = ""
    # A CDN's code for the site that served the request.
    site: str = ""
    # Why a format knows that this is no demand.
    skip: str = ""
    # The request's Range header.
    range: str = ""
    # What a format gives as the size of the whole object. In a 206 it may be the range's, so it is only a floor.
    object_size: float = 0
    # Why the line may have been misread. It completes "3 lines have".
    doubt: str = ""
    # The target is no URL, but the id itself.
    is_named: bool = False
    # All that the line has, by name, if its format names its fields.
    fields: dict[str, Any] | None = None
    # In seconds, if its headers say; and whether that may be only what a hit has left of it.
    lifetime: float | None = None
    is_lifetime_left: bool = False
    # An agent chooses what this cache stores, so its statuses say nothing of lifetimes.
    is_chosen: bool = False
    # The values of the request's headers that the reply varies by; and what `Variants` makes of them for its id.
    varies_by: str = ""
    variant: str = ""

    @property
    def hit(self) -> int:
        """1 for a hit, −1 for a miss, and 0 if the line does not say."""
        return SIGNS.get(self.cache_status, 0)

    def break_off(self) -> None:
        """The reply is known to be incomplete, so its bytes must not pass for the size of the file."""
        if self.status == 200 and not self.content_length:
            self.sent = 0


# A line that describes the log, and is not one of its rows.
HEADER = Entry("", "", "", 0, 0, 0)
