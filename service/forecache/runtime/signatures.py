"""Standard Webhooks signatures, and the secrets of the sources that sign. A secret is stored as it is."""

import base64
import hmac
import secrets
from collections.abc import Mapping
from contextlib import suppress

from forecache.errors import InputError, UnauthorizedError

BLOB = "webhooks"
PREFIX = "whsec_"
HEADERS = ("webhook-id", "webhook-timestamp", "webhook-signature")
TOLERANCE_SECONDS = 300
KEY_BYTES = range(16, 129)

# By source.
Secrets = dict[str, str]


def mint() -> str:
    return PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def key_of(secret: str) -> bytes:
    with suppress(ValueError):
        text = secret.removeprefix(PREFIX)
        if len(key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True)) in KEY_BYTES:
            return key
    raise InputError(f"secret: must be {PREFIX} and then {KEY_BYTES[0]} to {KEY_BYTES[-1]} bytes in base64")


def verify(secret: str | None, headers: Mapping[str, str], body: bytes, now: float) -> None:
    """A source with no secret is refused like a wrong signature, so that a caller cannot list the sources."""
    if missing := [name for name in HEADERS if not headers.get(name)]:
        raise UnauthorizedError(f"{missing[0]}: is required in a signed call")
    message, timestamp, signatures = (headers[name].encode("latin-1") for name in HEADERS)
    if not (timestamp.isdigit() and len(timestamp) < 20 and abs(int(timestamp) - now) <= TOLERANCE_SECONDS):
        raise UnauthorizedError(f"webhook-timestamp: must be Unix seconds within {TOLERANCE_SECONDS} of now")
    digest = hmac.digest(key_of(secret or mint()), b".".join((message, timestamp, body)), "sha256")
    if not any(hmac.compare_digest(b"v1," + base64.b64encode(digest), given) for given in signatures.split()):
        raise UnauthorizedError("webhook-signature: does not match a secret of this source")
