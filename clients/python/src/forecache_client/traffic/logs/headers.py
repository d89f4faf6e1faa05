"""What a line's headers say of its object's lifetime and variants."""

import math
from collections.abc import Collection
from typing import Any

from ..freshness import lifetime
from .entry import Entry

# In the order of `Headers.read`. Each has the origin's own header first, since that is what the cache obeyed.
HEADER_NAMES = {
    "ttl": "ttl upstream_http_x_accel_expires maxAgeSec",
    "cache_control": "upstream_http_cache_control origin_cache_control sent_http_cache_control cache_control "
    "resp_headers.cache-control ResponseHeaders.cache-control downstream_cache_control sc(cache-control)",
    "expires": "upstream_http_expires origin_expires sent_http_expires expires resp_headers.expires "
    "ResponseHeaders.expires downstream_expires sc(expires)",
    "age": "upstream_http_age sent_http_age age resp_headers.age ResponseHeaders.age sc(age)",
    "set_cookie": "upstream_http_set_cookie sent_http_set_cookie set_cookie resp_headers.set-cookie sc(set-cookie)",
    "vary": "upstream_http_vary sent_http_vary vary resp_headers.vary ResponseHeaders.vary sc(vary)",
    "accept_encoding": "http_accept_encoding accept_encoding request.headers.accept-encoding "
    "RequestHeaders.accept-encoding cs(accept-encoding) cs-accept-encoding",
    "origin": "http_origin request.headers.origin RequestHeaders.origin cs(origin)",
}
# nginx keeps a copy to the end of the second in which it expires.
NGINX_ROUNDING = 0.5
LONGEST_VARIANT = 200


class Headers:
    def __init__(self, keys: Collection[str]):
        self._rounding = NGINX_ROUNDING * ("http_forecache_agent" in keys and "upstream_http_cache_control" in keys)
        # Varnish keeps one packed copy for all who ask.
        self._keeps_encodings = not any(key == "fetch" or "varnish" in key.lower() for key in keys)

    def read(self, entry: Entry, *values: Any) -> None:
        ttl, control, expires, age, cookie, vary, encoding, origin = values
        seconds = None if ttl is None else _seconds(ttl)
        if seconds is None and (seconds := lifetime(str(control or ""), str(expires or ""), entry.time)):
            # On a hit, `Age` and the time left include this cache's own part.
            entry.is_lifetime_left = bool(
                entry.hit > 0 and (age or (expires and not lifetime(str(control or ""), "", 0)))
            )
            if age and entry.hit <= 0:
                seconds = max(seconds - (_seconds(age) or 0.0), 0.0)
        entry.lifetime = seconds + self._rounding if seconds else seconds
        varied = {name.strip() for name in str(vary).lower().split(",")} if vary else ()
        if (cookie and entry.hit <= 0) or "*" in varied:
            entry.lifetime = 0.0
        elif varied:
            encoding = (
                str(encoding or "").replace(" ", "") if self._keeps_encodings and "accept-encoding" in varied else ""
            )
            text = f"{encoding}|{origin if origin and 'origin' in varied else ''}"[:LONGEST_VARIANT]
            entry.varies_by = text if text.isascii() and text.isprintable() and "#" not in text else "?|"


def _seconds(value: Any) -> float | None:
    try:
        return max(seconds, 0.0) if math.isfinite(seconds := float(value)) and seconds < 1e15 else None
    except (TypeError, ValueError, OverflowError):
        return None
