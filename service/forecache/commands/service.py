"""Calls a running service, and explains its errors."""

import os
from pathlib import Path
from typing import Any, Self

import httpx

from forecache.errors import InputError, NotFoundError, UnauthorizedError, UnavailableError, quote
from forecache.ingest.packing import open_bytes
from forecache.ingest.text import as_text

# A service's first call may have to compile the step.
TIMEOUT_SECONDS = 180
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
    def __init__(self, url: str, token_file: Path | None = None):
        self.url, token = url.rstrip("/"), read_token(token_file)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http = httpx.Client(headers=headers, timeout=TIMEOUT_SECONDS, trust_env=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._http.close()

    def call(self, method: str, path: str, body: Any = None) -> Any:
        """`path` follows /v1/deployments/. Returns the reply's JSON, or None if it has no body."""
        try:
            reply = self._http.request(method, f"{self.url}/v1/deployments/{path}", json=body)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            raise InputError(f"{quote(self.url)} is not a service's URL, such as http://127.0.0.1:8000") from None
        except httpx.HTTPError as error:
            raise UnavailableError(f"no service answers at {self.url} ({error}). Start one with `make run`") from None
        answered = f"{self.url} answered {method} {path} with {reply.status_code}"
        try:
            if reply.is_success:
                return reply.json() if reply.content else None
            message = f"{answered}: {reply.json()['detail']}"
        except (ValueError, LookupError, TypeError):
            raise UnavailableError(f"{answered}, but not as forecache does: {quote(reply.text)}") from None
        if reply.status_code in (401, 403):
            raise UnauthorizedError(f"{message}. Give a token that may do this in FORECACHE_TOKEN")
        if reply.status_code == 404:
            raise NotFoundError(message)
        raise (InputError if reply.status_code in (400, 413, 422) else UnavailableError)(message)
