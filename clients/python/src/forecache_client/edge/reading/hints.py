"""The object that a player names as its next, with `nor` and `nrr` of Common Media Client Data (CTA-5004)."""

import re
from urllib.parse import unquote, urljoin

from forecache_client.core.rows import ID_BYTES
from forecache_client.edge.reading.entries import Entry
from forecache_client.edge.reading.ids import SLICE, IdRule

LONGEST_DATA = 8192

_ARGUMENT = re.compile(rb"[?&]CMCD=([^&#]*)")
# A key and its string, or the first string of its list. Any other string is matched too, so that none is looked into.
_STRING = re.compile(r'(?:(?:^|,) *(\w+)=(\(?))?"((?:[^"\\]|\\.)*)"')
_RANGE = re.compile(r"([0-9]{1,15})-[0-9]*")
# A scheme or a host; or what a URL parser would drop or an origin might read as a slash.
_NOT_A_PATH = re.compile(r"^[^/?#]*:|^//|^ |[\x00-\x1f\x7f\\]")


def hint_of(entry: Entry, rule: IdRule, asked: str) -> str | None:
    """Its id. A file's size decides whether its ids name slices, so the next is taken to be like the id `asked`."""
    if not (strings := _strings(entry)):
        return None
    is_sliced = rule.split(asked).slice is not None
    path, span = strings.get("nor", ""), _RANGE.fullmatch(strings.get("nrr", ""))
    if not (path or (span and is_sliced)) or _NOT_A_PATH.search(path):
        return None
    # The base has a host so that a path that starts with two slashes is not read as one.
    url = urljoin("http://host" + entry.url.decode("latin-1"), path).removeprefix("http://host")
    name = rule.file_id(entry.host, rule.kept_url(url.encode("latin-1", "replace")))
    if is_sliced:
        name += f"{SLICE}{int(span[1]) // rule.slice if span else 0}"
    return name if len(name.encode()) <= ID_BYTES else None


def _strings(entry: Entry) -> dict[str, str]:
    data = entry.cmcd
    if not data and (argument := _ARGUMENT.search(entry.url)):
        data = unquote(argument[1].decode("latin-1"), "latin-1")
    if not data or len(data) > LONGEST_DATA:
        return {}
    # The first version escapes a path once more. The second has a list of them, as they are.
    return {key: text if in_list else unquote(text, "latin-1") for key, in_list, text in _STRING.findall(data)}
