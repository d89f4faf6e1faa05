"""Calls a running service, and explains its errors."""

import json
import os
from pathlib import Path
from typing import Any, Self

import httpx

from forecache.commands.terminal import printable
from forecache.errors import (
    ForecacheError,
    InputError,
    NotFoundError,
    PreconditionError,
    UnauthorizedError,
    UnavailableError,
    quote,
)
from forecache.ingest.packing import open_bytes
from forecache.ingest.text import as_text
from forecache.traffic.limits import PROTOCOL

# A service's first call may have to compile the step.
TIMEOUT_SECONDS = 180
CONNECT_SECONDS = 5
TOKEN_CHARACTERS = 4096
TOKEN_VARIABLES = "FORECACHE_TOKEN", "FORECACHE_ADMIN_TOKEN"


def read_token(file: Path | None) -> str:
    """No flag takes the token itself, since other users of a machine can read a command line."""
    if file:
        with open_bytes(file) as raw, as_text(raw, str(file)) as text:
            token = text.read(TOKEN_CHARACTERS).strip()
    else:
        token = next(filter(None, map(os.environ.get, TOKEN_VARIABLES)), "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{file or ' or '.join(TOKEN_VARIABLES)}: a token is one line of ASCII")
    return token


class Service:
    def __init__(self, url: str, token_file: Path | None = None, timeout: float = TIMEOUT_SECONDS):
        self.url, self._token, self._timeout = url.rstrip("/"), read_token(token_file), timeout
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        timeouts = httpx.Timeout(timeout, connect=CONNECT_SECONDS)
        self._http = httpx.Client(headers=headers, timeout=timeouts, trust_env=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._http.close()

    def check_protocol(self) -> None:
        if (self.call("GET", "/healthz") or {}).get("protocol", 0) < PROTOCOL:
            raise UnavailableError(f"the service at {self.url} is too old for this command: upgrade it first")

    def call(
        self,
        method: str,
        path: str,
        body: Any = None,
        query: dict[str, Any] | None = None,
        conditions: dict[str, str] | None = None,
    ) -> Any:
        """`path` follows /v1/deployments/, unless it starts with a slash. Returns the reply's JSON, if any."""
        # httpx would raise on NaN or half a surrogate pair, where the service names the field.
        content = None if body is None else json.dumps(body, separators=(",", ":"))
        headers = {"Content-Type": "application/json"} | (conditions or {})
        url = self.url + (path if path.startswith("/") else f"/v1/deployments/{path}".removesuffix("/"))
        try:
            reply = self._http.request(method, url, content=content, params=query, headers=headers)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
            raise InputError(f"{quote(self.url)} is not a service's URL, such as http://127.0.0.1:8000") from None
        except httpx.ReadTimeout:
            late = f"{self.url} did not answer {method} {path} in {self._timeout:g} seconds"
            raise UnavailableError(f"{late}. It may still be starting; its log says") from None
        except httpx.HTTPError as error:
            advice = "Start one with `make run`, or give its address with --service or FORECACHE_URL"
            raise UnavailableError(f"no service answers at {self.url} ({error}). {advice}") from None
        answered = f"{self.url} answered {method} {path or '/v1/deployments'} with {reply.status_code}"
        try:
            if reply.is_success:
                return reply.json() if reply.content else None
            message = printable(f"{answered}: {reply.json()['detail']}")
        except (ValueError, LookupError, TypeError):
            raise UnavailableError(f"{answered}, but not as forecache does: {quote(reply.text)}") from None
        raise self._refusal(reply.status_code, message)

    def _refusal(self, status: int, message: str) -> ForecacheError:
        if status in (401, 403):
            sent = "" if self._token else "No token was sent. "
            return UnauthorizedError(f"{message}. {sent}Give one that may do this in FORECACHE_TOKEN or --token-file")
        if status == 404:
            advice = ". `forecache status` lists those that exist" if "no deployment" in message else ""
            return NotFoundError(message + advice)
        if status == 412:
            return PreconditionError(message)
        return (InputError if status in (400, 413, 422) else UnavailableError)(message)
