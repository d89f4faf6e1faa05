"""What a cache says that it did with a request."""

import re
from functools import lru_cache

# A stale or revalidated copy is a hit: its bytes did not come from the origin. Each list has the words of nginx and
# the CDNs, then Apache's, then those of Squid and Azure.
_HITS = (
    "hit|refreshhit|stale|updating|revalidated?"
    "|(?:conditional )?cache hit:?"
    "|(?:[a-z]++_){1,3}hit|refresh_unmodified|refresh_fail_old"
)
_MISSES = (
    "hit(?:-for-)?(?:pass|miss)|miss|expired|bypass|pass|pipe|dynamic"
    "|(?:conditional )?cache (?:miss:?|invalidated)"
    "|(?:[a-z]++_){1,3}miss|refresh_modified|partial_hit|config_nocache|cache_noconfig|private_nostore|uncacheable"
)
# Squid adds how a transfer ended, and where it went.
_CACHE_WORD = rf"(?:tcp_)?(?:{_MISSES}|({_HITS}))(?:-[a-z]++|_aborted|_timedout|_ignored)*+(?-i::[A-Z_]++|/\d++)?"
_CACHE_STATUS = re.compile(rf'"?{_CACHE_WORD}(?:"? .*)?', re.IGNORECASE)
_CACHE_FIELD = re.compile(
    rf"""[\s"=:\[|](?=[A-Za-z]{{3}})((?i:{_CACHE_WORD}(?:, ?{_CACHE_WORD})*+))(?![^\s",;\]|])""", re.ASCII
)
# The header Cache-Status of RFC 9211.
_CACHE_PARAMETER = re.compile(r";\s?(?:(hit)\b|fwd=)")
_PLAIN_HITS = {"HIT": 1, "MISS": -1, "EXPIRED": -1, "BYPASS": -1}
_FLAGS = {"1": 1, "true": 1, "0": -1, "false": -1}


def read_hit(status: str) -> int:
    """1 for a hit, −1 for a miss and 0 for neither. In a list, the last cache is the one nearest to the client."""
    return _PLAIN_HITS.get(status) or _hit(status[-256:])


@lru_cache(maxsize=256)
def _hit(status: str) -> int:
    last = status.rpartition(",")[2].strip()
    word = _CACHE_STATUS.fullmatch(last) or _CACHE_PARAMETER.search(last) or _CACHE_STATUS.fullmatch(status)
    return _FLAGS.get(last.lower(), 0) if word is None else 1 if word[1] else -1


def find_hit(fields: str) -> int:
    """The first cache status among fields whose names are not known. Each has a space before it."""
    if hit := _PLAIN_HITS.get(fields.strip(' "')):
        return hit
    found = _CACHE_FIELD.search(fields)
    return read_hit(found[1]) if found else 0
