"""A call as a value that can be sent any number of times, and what its reply means."""

import json
import operator
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from forecache_client.core.errors import RefusedError, UnreachableError

NOT_MODIFIED = 304


@dataclass(frozen=True)
class Call:
    method: str
    route: str
    query: Mapping[str, Any]
    headers: Mapping[str, str]
    content: bytes | None

    @classmethod
    def of(
        cls,
        method: str,
        route: str,
        body: Any = None,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> "Call":
        """Bytes are sent as they are, and any other body as JSON."""
        method, sent = method.upper(), {}
        if method == "POST":
            sent["idempotency-key"] = uuid.uuid4().hex
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body, ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode()
            sent["content-type"] = "application/json"
        sent |= {name.lower(): value for name, value in (headers or {}).items()}
        given = {name: value for name, value in (query or {}).items() if value is not None}
        return cls(method, route.strip("/"), given, sent, body)

    def __str__(self) -> str:
        return f"{self.method} /{self.route}"


@dataclass(frozen=True)
class Reply:
    status: int
    document: Any
    etag: str | None


def availability_body(objects: Iterable[str | int], location: str | None) -> dict[str, Any]:
    """A recommender's ids are often numpy's integers, which JSON does not take."""
    if isinstance(objects, str | bytes):
        raise TypeError("objects: must be a list of ids")
    ids = [name if isinstance(name, str) else operator.index(name) for name in objects]
    return {"objects": ids, "location": location}


def read_reply(call: Call, status: int, etag: str | None, retry_after: float, content: bytes) -> Reply:
    """Raises unless the call succeeded."""
    succeeded = 200 <= status < 300 or status == NOT_MODIFIED
    try:
        document = json.loads(content) if content else None
    except (ValueError, RecursionError):
        if succeeded:
            raise UnreachableError(f"{call}: the reply is not JSON; is this a forecache service?") from None
        document = None
    if succeeded:
        return Reply(status, document, etag)
    problem = document if isinstance(document, dict) else {}
    detail = problem.get("detail") or " ".join(content[:200].decode(errors="replace").split())
    raise RefusedError(f"{call}: {status}: {detail}", status, problem, retry_after)
