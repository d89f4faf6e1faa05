"""The object that a player names as its next, with `nor` of Common Media Client Data (CTA-5004), and its range."""

import re
from urllib.parse import unquote, urljoin

from ..ids import IdRule, check_id, host_and_path, object_id, slice_id
from ..text import KEEP_BYTES
from .entry import Entry

LONGEST_DATA = 8192

_ARGUMENT = re.compile(r"[?&]CMCD=([^&#]*)")
_TEXT = r'(?:[^"\\]|\\.)*+'
_PARAMETER = re.compile(rf'; *+([\w*.-]++)(?:="({_TEXT})"|=[^ ;,)"]*+)?')
# A key and its string, or the first string of its list. Any other string is matched too, so that none is looked into.
_STRING = re.compile(rf'(?:(?:^|,) *+(\w++)=(\([ +]*+)?)?"({_TEXT})"((?:{_PARAMETER.pattern})*)')
_RANGE = re.compile(r"([0-9]{1,15})-[0-9]*")
# A scheme or a host; or what a URL parser would drop or an origin might read as a slash.
_NOT_A_PATH = re.compile(r"^[^/?#]*:|^//|^ |[\x00-\x1f\x7f\\]")


def has_client_data(entry: Entry) -> bool:
    return "CMCD=" in entry.target or bool(entry.fields and entry.fields.get("http_cmcd_request"))


def hinted_id(entry: Entry, rule: IdRule, is_sliced: bool = False) -> str:
    """Empty if there is none, or if it is not a path on the request's own host that makes a good id.

    A file's size decides whether its ids name slices, so the next is taken to be like the request's own.
    """
    data = entry.fields.get("http_cmcd_request") if entry.fields else None
    if type(data) is not str or data in ("", "-"):
        if not ("CMCD=" in entry.target and (argument := _ARGUMENT.search(entry.target))):
            return ""
        data = unquote(argument[1], errors=KEEP_BYTES)
    if len(data) > LONGEST_DATA:
        return ""
    path, asked = _next_request(data.strip())
    span = _RANGE.fullmatch(asked)
    if not (path or (span and is_sliced)) or _NOT_A_PATH.search(path) or entry.is_named:
        return ""
    # Only the file's size would tell in which slice a range such as -500 starts.
    if is_sliced and asked and not span:
        return ""
    host, url = host_and_path(entry.target, entry.host)
    try:
        # The base has a host so that a path that starts with two slashes is not read as one.
        name = object_id(urljoin("http://host" + url, path).removeprefix("http://host"), host, rule)
        return check_id(slice_id(name, int(span[1]) // rule.slice if span else 0)) if is_sliced else name
    except ValueError:
        return ""


def _next_request(data: str) -> tuple[str, str]:
    """The first version escapes the path once more, and has the range in `nrr`. The second has a list, with `;r=`."""
    strings = {key: (listed, text, parameters) for key, listed, text, parameters, *_ in _STRING.findall(data)}
    (listed, path, parameters), (_, span, _) = (strings.get(key, ("", "", "")) for key in ("nor", "nrr"))
    return path if listed else unquote(path, errors=KEEP_BYTES), dict(_PARAMETER.findall(parameters)).get("r", span)
