"""Who may call what, and how often. It is settled before a body is read."""

import hmac
import ipaddress
import re
import time

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from forecache.api.guards.token_index import TokenIndex
from forecache.api.problems import problem
from forecache.errors import ForecacheError
from forecache.limits import DEPLOYMENT_NAME
from forecache.runtime import tokens
from forecache.runtime.ownership.fleet import Fleet

_ROUTE = re.compile(rf"/v1/deployments/({DEPLOYMENT_NAME})(?:(/[a-z]+)(/.+)?)?")
_PLANS = {"GET /plan", "GET /route", "GET /purges"}
_VIEWS = {"GET /contents", "GET /titles", "GET /predictions", "GET /history", "GET /verdict", "GET /capacity"}
_LISTING, _AVAILABILITY = "GET /v1/deployments", "POST /availability"
# By role, its calls under a deployment's path. `GET ` alone reads the configuration.
ALLOWED = {
    "edge": _PLANS | {"POST /requests", "POST /logs", "GET /edges/*", "POST /edges/*"},
    "recommender": {"POST /predictions", "POST /titles", "POST /webhooks/*", _AVAILABILITY},
    "reader": _PLANS
    | _VIEWS
    | {_LISTING, _AVAILABILITY, "GET ", "GET /stats", "GET /explain", "GET /controls", "GET /edges"},
}
PROBES = ("/healthz", "/readyz")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Gate:
    def __init__(self, app: ASGIApp, fleet: Fleet, admin_token: str | None, rate: float):
        self.app, self.fleet, self.admin_token, self.rate = app, fleet, admin_token, rate
        self._index = TokenIndex(fleet)
        # For each caller, the time up to which its calls so far have used its rate.
        self._used_until: dict[str, float] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = await self._check(scope) if scope["type"] == "http" and scope["path"] not in PROBES else None
        await (refusal or self.app)(scope, receive, send)

    async def _check(self, scope: Scope) -> Response | None:
        headers, guarded = Headers(scope=scope), scope["path"].startswith("/v1")
        if not self.admin_token:
            return _check_browser(headers) or (self._check_rate("admin") if guarded else None)
        if not guarded:
            return None
        scheme, _, token = headers.get("authorization", "").partition(" ")
        token = token.strip() if scheme.lower() == "bearer" else ""
        if hmac.compare_digest(token.encode(), self.admin_token.encode()):
            return self._check_rate("admin")
        return await self._check_grant(scope, token, signed="webhook-signature" in headers)

    async def _check_grant(self, scope: Scope, token: str, *, signed: bool) -> Response | None:
        route, grant = _ROUTE.fullmatch(scope["path"]), None
        call = _call(scope["method"], route) if route else f"{scope['method']} {scope['path']}"
        if token and (route or call == _LISTING):
            try:
                digest = tokens.digest(token)
                if name := route[1] if route else await self._index.deployment_of(digest):
                    grant = (await self.fleet.grants(name)).get(digest)
                    scope.setdefault("state", {})["own_deployment"] = name
            except ForecacheError:
                return problem(503, "the store is unavailable, so the token cannot be checked")
        if call == "POST /webhooks/*" and not grant and signed:
            # Only the body can show whether the signature holds. Such calls share one rate.
            scope.setdefault("state", {})["needs_signature"] = True
            return self._check_rate("signed")
        if not grant:
            detail = "Authorization: needs the admin token, or a token of this deployment, as Bearer"
            return problem(401, detail, {"WWW-Authenticate": "Bearer"})
        if call not in ALLOWED[grant.role]:
            return problem(403, f"Authorization: the role {grant.role} may not make this call")
        return self._check_rate(grant.id)

    def _check_rate(self, caller: str) -> Response | None:
        """A second's worth of calls may come at once."""
        now = time.monotonic()
        if caller not in self._used_until:
            self._used_until = {other: until for other, until in self._used_until.items() if until > now}
        until = max(self._used_until.get(caller, now), now)
        if until - now >= 1:
            return problem(429, f"more than the limit of {self.rate:g} calls a second; send fewer, larger batches")
        self._used_until[caller] = until + 1 / self.rate
        return None


def _call(method: str, route: re.Match[str]) -> str:
    """As `ALLOWED` names it."""
    _, section, rest = route.groups(default="")
    return f"{method} {section}/*" if rest else f"{method} {section}"


def _check_browser(headers: Headers) -> Response | None:
    """With no token, a web page must not reach the service: directly, or by rebinding its own name to loopback."""
    host = headers.get("host", "localhost")
    if not is_loopback(re.sub(r":\d*$", "", host)):
        return problem(403, "Host: without FORECACHE_ADMIN_TOKEN, only loopback names are served")
    if headers.get("origin", f"http://{host}") != f"http://{host}":
        return problem(403, "Origin: without FORECACHE_ADMIN_TOKEN, other sites' pages may not call")
    return None
