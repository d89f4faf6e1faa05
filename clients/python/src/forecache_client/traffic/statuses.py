"""What a cache says that it did with a request, in nginx's words for it."""

import re
from functools import lru_cache

# The body came from the cache, though the origin may have been asked whether it still holds.
HITS = ("HIT", "STALE", "UPDATING", "REVALIDATED")
# The cache was asked, and the body came from the origin. HITMISS is Varnish's word for what proved unstorable.
MISSES = ("MISS", "EXPIRED", "HITMISS")
# 1 for a hit and −1 for a miss.
SIGNS = dict.fromkeys(HITS, 1) | dict.fromkeys((*MISSES, "BYPASS"), -1)

# Each list has the words of nginx and the CDNs, then Apache's, then those of Squid, Traffic Server and their heirs.
# The first match counts. A reload that the client forces is a BYPASS, since it says nothing of the copy's lifetime.
_WORDS = {
    "HITMISS": "hit(?:-for-)?(?:pass|miss)|(?:conditional )?cache miss: cache unwilling|private_nostore|uncacheable",
    "BYPASS": "bypass|pass|pipe|dynamic|config_nocache|cache_noconfig|client_refresh(?:_miss)?|(?<=_)tunnel"
    "|spider_bypass",
    "EXPIRED": "expired|conditional cache miss:?|refresh_(?:modified|miss|fail_err)|expired_miss"
    "|(?<=_)refresh(?!_ignored)",
    "MISS": "miss|scarce|cache (?:miss:?|invalidated)|(?:[a-z]++_){1,3}miss|partial_hit|swapfail",
    "REVALIDATED": "revalidated?|refreshhit|conditional cache hit:?|refresh_(?:unmodified|hit|ignored)|expired_hit",
    "STALE": "(?:hit-)?stale|ref(?:resh)?_fail(?:_old|_hit)?|stale_hit",
    "UPDATING": "updating",
    "HIT": "hit|originshieldhit|cache hit:?|(?:[a-z]++_){1,3}hit",
}
# Squid adds whether requests were collapsed, how a transfer ended, and where it went.
_AROUND = r"(?:tcp_(?:cf_)?)?(?:{})(?:-[a-z]++|_aborted|_timedout|_ignored|(?:_x)?_redirect)*+(?-i::[A-Z_]++|/\d++)?"
_ANY_WORD = _AROUND.replace("{}", "|".join(_WORDS.values()))
_NAMED_WORD = _AROUND.replace("{}", "|".join(f"(?P<{status}>{words})" for status, words in _WORDS.items()))
_CACHE_STATUS = re.compile(rf'"?{_NAMED_WORD}(?:"? .*)?', re.IGNORECASE)
_CACHE_FIELD = re.compile(
    rf"""[\s"=:\[|](?=[A-Za-z]{{3}})((?i:{_ANY_WORD}(?:, ?{_ANY_WORD})*+))(?![^\s",;\]|])""", re.ASCII
)
_FLAGS = {"1": "HIT", "true": "HIT", "0": "MISS", "false": "MISS"}
# The server made the reply itself, or the transfer failed before the cache's part was logged.
_NO_VERDICT = re.compile(
    r"(?:tag_)?none(?:_\w++)?|n/a|unknown|undefined|synth|redirect|error\b.*|err_\w++|tcp_(?:denied|redirect)\w*+"
    r"|\w+(?:generatedresponse|exceeded)",
    re.IGNORECASE,
)
# Anything else might be a client's address or name.
_PLAIN_WORD = re.compile(r"[A-Za-z_]{1,32}")
_LONGEST_STATUS = 2048

# The header Cache-Status of RFC 9211, from the first parameter that says anything to the end of its field.
_HEADER = re.compile(r';(?= ?(?:hit(?![\w-])|fwd=))(?:[^"\\]|\\.)*+')
_STRING = re.compile(r'=(\\x22|\\?")(?>\\.|.)*?(?:\1|$)')
_PARAMETER = re.compile(r"; ?([a-z-]++)(?:=([^;\s\"]*+))?")
# What follows the user agent under HAProxy's `option httplog clf`, up to the server's name.
_HAPROXY_FIELDS = re.compile(r' \d++ \d{3} "[^"]*+" "[^"]*+" "([^"]*+)" -?\d++ ')


def read_cache_status(text: str) -> str:
    """Empty if it says none of `SIGNS`. In a list, the last cache is the one nearest to the client."""
    return text if text in SIGNS else _translated(text[-_LONGEST_STATUS:])


@lru_cache(maxsize=256)
def _translated(text: str) -> str:
    if ";" in text and (status := _from_header(text)):
        return status
    last = text.rpartition(",")[2].strip()
    word = _CACHE_STATUS.fullmatch(last) or _CACHE_STATUS.fullmatch(text)
    return str(word.lastgroup) if word else _FLAGS.get(last.lower(), "")


def _from_header(text: str) -> str:
    for cache in reversed(_STRING.sub("=", text).split(",")):
        said = {name: value or "?1" for name, value in _PARAMETER.findall(cache)}
        reason, answer = said.get("fwd"), said.get("fwd-status", "")
        # After a miss, a 304 only confirms the client's own copy.
        if reason in ("stale", "request") and answer == "304":
            return "REVALIDATED"
        if said.get("hit") == "?1":
            return "STALE" if reason == "stale" or said.get("ttl", "").startswith("-") else "HIT"
        if reason == "stale":
            return "STALE" if answer.startswith("5") else "EXPIRED"
        if reason in ("bypass", "method", "request"):
            return "BYPASS"
        if reason:
            return "HITMISS" if said.get("stored") == "?0" else "MISS"
    return ""


def haproxy_status(server: str) -> str:
    """HAProxy names its cache as the server. Its other services are in angle brackets too."""
    return "HIT" if server == "<CACHE>" else "" if server.startswith("<") else "MISS"


def unknown_status(text: str) -> str:
    """For a status that `read_cache_status` makes nothing of. It completes "3 lines have", unless it is empty."""
    if _NO_VERDICT.fullmatch(text := text.strip()[:64]):
        return ""
    named = f"the unknown cache status {text}" if _PLAIN_WORD.fullmatch(text) else "an unknown cache status"
    return f"{named}, which counts as neither a hit nor a miss"


def find_cache_status(fields: str) -> str:
    """The first among fields whose names are not known. Each has a space before it."""
    if (word := fields.strip(' "')) in SIGNS:
        return word
    if ";" in fields and (header := _HEADER.search(fields)):
        return read_cache_status(header[0])
    if haproxy := _HAPROXY_FIELDS.match(fields):
        return haproxy_status(haproxy[1])
    found = _CACHE_FIELD.search(fields)
    return read_cache_status(found[1]) if found else ""
