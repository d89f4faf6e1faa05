"""What a cache says that it did with a request, in nginx's words for it."""

import re
from functools import lru_cache

# The body came from the cache, though the origin may have been asked whether it still holds.
HITS = ("HIT", "STALE", "UPDATING", "REVALIDATED")
# The cache was asked, and the body came from the origin. HITMISS is Varnish's, for what it has found unstorable.
MISSES = ("MISS", "EXPIRED", "HITMISS")
# 1 for a hit and −1 for a miss.
SIGNS = dict.fromkeys(HITS, 1) | dict.fromkeys((*MISSES, "BYPASS"), -1)

# Each list has the words of nginx and the CDNs, then Apache's, then those of Squid and Azure. The first match counts.
_WORDS = {
    "HITMISS": "hit(?:-for-)?(?:pass|miss)|private_nostore|uncacheable",
    "BYPASS": "bypass|pass|pipe|dynamic|config_nocache|cache_noconfig",
    "EXPIRED": "expired|refresh_modified|refresh_miss",
    "MISS": "miss|(?:conditional )?cache (?:miss:?|invalidated)|(?:[a-z]++_){1,3}miss|partial_hit",
    "REVALIDATED": "revalidated?|refreshhit|conditional cache hit:?|refresh_unmodified|refresh_hit",
    "STALE": "stale|refresh_fail_old",
    "UPDATING": "updating",
    "HIT": "hit|cache hit:?|(?:[a-z]++_){1,3}hit",
}
# Squid adds how a transfer ended, and where it went.
_AROUND = r"(?:tcp_)?(?:{})(?:-[a-z]++|_aborted|_timedout|_ignored)*+(?-i::[A-Z_]++|/\d++)?"
_ANY_WORD = _AROUND.replace("{}", "|".join(_WORDS.values()))
_NAMED_WORD = _AROUND.replace("{}", "|".join(f"(?P<{status}>{words})" for status, words in _WORDS.items()))
_CACHE_STATUS = re.compile(rf'"?{_NAMED_WORD}(?:"? .*)?', re.IGNORECASE)
_CACHE_FIELD = re.compile(
    rf"""[\s"=:\[|](?=[A-Za-z]{{3}})((?i:{_ANY_WORD}(?:, ?{_ANY_WORD})*+))(?![^\s",;\]|])""", re.ASCII
)
# The header Cache-Status of RFC 9211.
_CACHE_PARAMETER = re.compile(r";\s?(?:(?P<HIT>hit)\b|(?P<MISS>fwd=))")
_FLAGS = {"1": "HIT", "true": "HIT", "0": "MISS", "false": "MISS"}


def read_cache_status(text: str) -> str:
    """Empty if it says none of `SIGNS`. In a list, the last cache is the one nearest to the client."""
    return text if text in SIGNS else _translated(text[-256:])


@lru_cache(maxsize=256)
def _translated(text: str) -> str:
    last = text.rpartition(",")[2].strip()
    word = _CACHE_STATUS.fullmatch(last) or _CACHE_PARAMETER.search(last) or _CACHE_STATUS.fullmatch(text)
    return str(word.lastgroup) if word else _FLAGS.get(last.lower(), "")


def find_cache_status(fields: str) -> str:
    """The first among fields whose names are not known. Each has a space before it."""
    if (word := fields.strip(' "')) in SIGNS:
        return word
    found = _CACHE_FIELD.search(fields)
    return read_cache_status(found[1]) if found else ""
