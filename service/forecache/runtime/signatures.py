"""Standard Webhooks signatures, and the secrets of the sources that sign. A secret is stored as it is."""

import base64
import secrets
from collections.abc import Mapping
from contextlib import suppress

from standardwebhooks import Webhook, WebhookVerificationError

from forecache.errors import InputError, UnauthorizedError

BLOB = "webhooks"
PREFIX = "whsec_"
HEADERS = ("webhook-id", "webhook-timestamp", "webhook-signature")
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


def verify(secret: str | None, headers: Mapping[str, str], body: bytes) -> None:
    """A source with no secret is refused like a wrong signature, so that a caller cannot list the sources."""
    try:
        # The server reads headers as Latin-1, and the library signs them as UTF-8.
        sent = {name: headers.get(name, "").encode("latin-1").decode() for name in HEADERS}
        Webhook(key_of(secret or mint())).verify(body, sent, json_parse=False)
    except (WebhookVerificationError, UnicodeError) as error:
        raise UnauthorizedError(f"{', '.join(HEADERS)}: are not a valid signature of this source ({error})") from None
