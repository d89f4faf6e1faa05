"""Whom the one planned copy of an object can serve, by its Vary and CORS headers."""

from typing import Literal

import httpx

from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.viewers import OWN_ORIGIN
from forecache_client.edge.zones.port import Asker, Port

ALLOWED = "access-control-allow-origin"
_CORS_REQUEST = {"origin", "access-control-request-method", "access-control-request-headers"}

# A copy has no CORS header; has one that is right for every site; or is right only for the Origin of the fills.
Sharing = Literal["plain", "cors", "bound"]


def sharing_of(headers: httpx.Headers, port: Port) -> Sharing:
    """Raises if one copy will not do."""
    names, allowed = _varies_by(headers), headers.get(ALLOWED)
    if not names:
        return "cors" if allowed else "plain"
    reason = f"the reply varies by {headers['vary']}"
    if names - _CORS_REQUEST:
        raise ObjectError(reason)
    if allowed in ("*", OWN_ORIGIN):
        return "cors"
    if not port.given_origin:
        raise ObjectError(f"{reason}: name the site that asks for it, with --fill-header")
    return "bound"


def can_promote(key: str, headers: httpx.Headers, port: Port, asker: Asker) -> bool:
    """Whether a copy that some client's request made has the headers that a fill would get."""
    if ALLOWED in headers:
        return not _varies_by(headers) - (_CORS_REQUEST if headers[ALLOWED] == "*" else set())
    if _varies_by(headers):
        return False
    try:
        return ALLOWED not in port.look_at_origin(key, asker).headers
    except ObjectError:
        return True


def _varies_by(headers: httpx.Headers) -> set[str]:
    return {name.lower() for name in headers.get_list("vary", split_commas=True)} - {"", "accept-encoding"}
