"""The object that a player names as its next, with `nor` of Common Media Client Data (CTA-5004) in a URL's query."""

import re
from urllib.parse import unquote, urljoin, urlsplit

from forecache.control.config import LogIds
from forecache.ingest.logs.entry import Entry
from forecache.ingest.logs.urls import object_id

_ARGUMENT = re.compile(r"[?&]CMCD=([^&#]*)")
# The first version of the standard escapes the path once more. The second has a list of paths, as they are.
_NEXT = re.compile(r'(?:^|,)nor=(\(?)"([^"\\]+)"')


def hinted_id(entry: Entry, rule: LogIds) -> str:
    """Empty if there is none, or if it is not a path on the request's own host that makes a good id."""
    argument = _ARGUMENT.search(entry.target) if "CMCD=" in entry.target else None
    if not (argument and (named := _NEXT.search(unquote(argument[1])))):
        return ""
    path = named[2] if named[1] else unquote(named[2])
    try:
        if any(urlsplit(path)[:2]):
            return ""
        base = f"http://{entry.host or 'host'}{entry.target}" if entry.target.startswith("/") else entry.target
        return object_id(urljoin(base, path), entry.host, rule)
    except ValueError:
        return ""
