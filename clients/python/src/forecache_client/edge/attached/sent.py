"""One of the agent's requests to an attached server, and what its reply says."""

from dataclasses import dataclass
from typing import Literal

from forecache_client.edge.errors import DeniedError, ObjectError, error_for
from forecache_client.edge.filling.connection import Reply
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.reading.errands import Errand


@dataclass(slots=True)
class SentRequest:
    """A `check` follows a fill, and should hit. A `probe` is a question, whose reply need not be cached."""

    kind: Literal["touch", "fill", "check", "probe", "playlist", "renewal"]
    name: str
    size: int = 0
    # Whether a viewer made this request, or would make it next; and whether it has the operator's credentials.
    has_viewer: bool = False
    has_credentials: bool = False
    # Whether a refusal is final, whatever the permissions say of credentials.
    is_unaided: bool = False
    # Of a request that goes through the balancer.
    errand: Errand | None = None
    # Of a touch of a copy that has been a hit before.
    depth_and_age: tuple[float, float] | None = None
    # Of a check: what in the fill's reply may keep the server from storing it.
    cause: str = ""
    # Whether the server must not keep what this request makes it store.
    is_taken_back: bool = False
    # Once its line has been read.
    entry: Entry | None = None
    origin_bytes: int = 0

    @property
    def wants_body(self) -> bool:
        return self.kind in ("fill", "playlist", "renewal")


def refusal(reply: Reply, hint: str = "") -> ObjectError:
    if reply.status in (400, 401, 403):
        return DeniedError(f"the server answered {reply.status}{hint}")
    return error_for(reply.status)(f"the server answered {reply.status}")


def why_not_stored(reply: Reply) -> str:
    if reply.header("set-cookie"):
        return ": it sets a cookie"
    control = reply.header("cache-control")
    forbids = any(word in control.lower() for word in ("no-store", "no-cache", "private", "max-age=0"))
    return f": it has Cache-Control: {control}" if forbids else ""
