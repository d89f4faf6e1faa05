"""Who may call."""

import hmac
import ipaddress

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from forecache.api.problems import problem


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Gate:
    """With an admin token, /v1 needs it."""

    def __init__(self, app: ASGIApp, admin_token: str | None):
        self.app, self.admin_token = app, admin_token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        handler = self.app
        if scope["type"] == "http" and self.admin_token and scope["path"].startswith("/v1"):
            scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(token.encode(), self.admin_token.encode()):
                handler = problem(401, "Authorization: needs a valid bearer token", {"WWW-Authenticate": "Bearer"})
        await handler(scope, receive, send)
