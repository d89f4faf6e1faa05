"""The Common and Combined formats, with any fields after them, and a virtual host or a syslog header before."""

import re

from ...errors import BadLineError
from ...statuses import find_cache_status
from .. import urls
from ..entry import EDGE_AGENT, OWN_FILL, Entry
from ..values import read_time
from ..viewings import addresses, viewer

# Nothing in these patterns gives back what it has matched, so the time is linear in a line's length.
_TEXT = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
# The first alternative is the usual request, which then needs no more work.
_REQUEST = rf""""(?:GET ([^ "\\]++) HTTP/[0-9.]++"|({_TEXT})")"""
_FROM_THE_TIME = re.compile(
    rf'\[(\d[^\[\]"]{{7,40}}+)\] ++{_REQUEST} ++(\d\d\d|-) ++(\d{{1,15}}+|-)(?!\S)(?: "{_TEXT}" "({_TEXT})")?+(.*)',
    re.ASCII,
)
_CLOSED_QUOTES = re.compile(rf'[^"]*+(?:"{_TEXT}"[^"]*+)*+')
# A Content-Range, or a Range, among the fields that follow.
_RANGE_FIELD = re.compile(r'\b(?:(bytes \d++-\d++/[\d*]++)|(bytes=\d++-\d*+))(?![^\s"])')
_HOST_NAME = re.compile(r"(?=[^A-Za-z]*+[A-Za-z])[\w.-]++(?::\d++)?")
_NUMBER_FIRST = re.compile(r" ++\d++(?!\S)")
_QUOTED_PAIR = re.compile(rf'[^"]*+"{_TEXT}" "({_TEXT})"')
_FORWARDED_LIST = re.compile(r", ?[^\s,\"]++")
_TWO_NUMBERS = "two numbers after the status, and the first was taken for the size. If it is not, give --format"


def is_usual(line: str) -> bool:
    """Whether a line starts as most do, so that no other format need be tried first."""
    return line.startswith(" - - [", line.find(" "))


def read(line: str) -> Entry | None:
    found = _FROM_THE_TIME.search(line)
    if not found:
        return None
    time, target, request, status, sent, agent, extras = found.groups()
    # With no client before it, the dash is one of Envoy's flags, and not a size.
    if sent == "-" and extras and not found.start():
        return None
    if '"' in extras and not _CLOSED_QUOTES.fullmatch(extras):
        raise BadLineError("is cut short inside a quoted field")
    entry = Entry(
        "Common" if agent is None else "Combined",
        "GET",
        target,
        0 if status == "-" else int(status),
        read_time(time),
        0 if sent == "-" else int(sent),
        find_cache_status(extras) if extras else "",
    )
    if agent is None and extras:
        entry.doubt = _TWO_NUMBERS if _NUMBER_FIRST.match(extras) else ""
        if pair := _QUOTED_PAIR.match(extras):
            agent = pair[1]
    if agent and agent.startswith(EDGE_AGENT):
        entry.skip = OWN_FILL
    if target is None:
        entry.method, entry.target = urls.split_request(urls.unescape(request))
    prefix = line[: found.start()].rstrip()
    client, _, identity = prefix.partition(" ")
    if identity != "- -":
        entry.host, client = _host_and_client(prefix)
        entry.cache_status = entry.cache_status or find_cache_status(" " + prefix)
        client = " ".join(addresses(_FORWARDED_LIST.sub("", prefix))) or client
    entry.client = _viewer(client, agent, extras) if extras else viewer(client, "", agent)
    if status == "206":
        for header in _RANGE_FIELD.finditer(extras):
            entry.content_range, entry.range = header[1] or entry.content_range, header[2] or entry.range
    return entry


def _viewer(client: str, agent: str | None, extras: str) -> str:
    """nginx's packaged format has X-Forwarded-For just after the user agent.

    An address anywhere else may be the viewer's, a proxy's or the server's, so they all count together.
    """
    if extras.startswith(' "') and (forwarded := addresses(extras[2:].partition('"')[0])):
        return viewer(client, forwarded[0], agent)
    return " ".join([viewer(client, "", agent), *addresses(_FORWARDED_LIST.sub("", extras))])


def _host_and_client(prefix: str) -> tuple[str, str]:
    """The prefix ends with the client, its identity, which is nearly always a dash, and a user's name."""
    before, _, client = (prefix.rpartition(" - ")[0] or prefix.partition(" ")[0]).rpartition(" ")
    # The word before the client may also be the end of a syslog header, or a forwarded address.
    word = before.rpartition(" ")[2]
    return word if _HOST_NAME.fullmatch(word) else "", client
