"""One of the agent's requests to an attached server, and what its reply says."""

from dataclasses import dataclass
from typing import Literal

from forecache_client.edge.attached.connection import Connection, Reply
from forecache_client.edge.errors import ObjectError, error_for
from forecache_client.edge.reading.entries import Entry


@dataclass(slots=True)
class SentRequest:
    """A `check` follows a fill, and should hit. A `probe` asks whether an object exists, and need not be cached."""

    kind: Literal["touch", "fill", "check", "probe"]
    name: str
    size: int = 0
    # Of a touch of a copy that has been a hit before.
    depth_and_age: tuple[float, float] | None = None
    # Of a check: what in the fill's reply may keep the server from storing it.
    cause: str = ""
    is_ahead: bool = False
    # Of a fill, once it has been answered.
    check: "SentRequest | None" = None
    # Once its line has been read.
    entry: Entry | None = None
    origin_bytes: int = 0


def ask(connection: Connection, request: bytes, patience: float) -> Reply:
    try:
        (reply,) = connection.ask([request], patience)
    except TimeoutError:
        raise ObjectError(f"the origin hangs: it took more than {patience:.0f} seconds") from None
    except ConnectionError as error:
        raise ObjectError(f"the reply broke off: {error}") from None
    return reply


def ask_for_object(connection: Connection, request: bytes, patience: float) -> Reply:
    reply = ask(connection, request, patience)
    if reply.status not in (200, 206):
        raise refusal(reply)
    return reply


def refusal(reply: Reply) -> ObjectError:
    hint = "; --fill-header and --fill-query give the agent credentials" if reply.status in (401, 403) else ""
    return error_for(reply.status)(f"the server answered {reply.status}{hint}")


def why_not_stored(reply: Reply) -> str:
    if reply.header("set-cookie"):
        return ": it sets a cookie"
    control = reply.header("cache-control")
    forbids = any(word in control.lower() for word in ("no-store", "no-cache", "private", "max-age=0"))
    return f": it has Cache-Control: {control}" if forbids else ""
