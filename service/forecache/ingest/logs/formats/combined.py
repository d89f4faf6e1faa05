"""The Common and Combined formats, with any fields after them, and a virtual host or a syslog header before."""

import re

from forecache.ingest.logs import urls
from forecache.ingest.logs.entry import EDGE_AGENT, OWN_FILL, BadLineError, Entry
from forecache.ingest.logs.values import find_hit, read_time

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


def read(line: str) -> Entry | None:
    found = _FROM_THE_TIME.search(line)
    if not found:
        return None
    time, target, request, status, sent, agent, extras = found.groups()
    if '"' in extras and not _CLOSED_QUOTES.fullmatch(extras):
        raise BadLineError("is cut short inside a quoted field")
    entry = Entry(
        "Common" if agent is None else "Combined",
        "GET",
        target,
        0 if status == "-" else int(status),
        read_time(time),
        0 if sent == "-" else int(sent),
        find_hit(extras) if extras else 0,
    )
    if agent and agent.startswith(EDGE_AGENT):
        entry.skip = OWN_FILL
    if target is None:
        entry.method, entry.target = urls.split_request(urls.unescape(request))
    if status == "206" or line.count(" ", 0, found.start()) > 3:
        entry.host, client = _host_and_client(line[: found.start()].rstrip())
        entry.client = f"{client} {agent}"
    if status == "206":
        for header in _RANGE_FIELD.finditer(extras):
            entry.content_range, entry.range = header[1] or entry.content_range, header[2] or entry.range
    return entry


def _host_and_client(prefix: str) -> tuple[str, str]:
    """The prefix ends with the client, its identity, which is nearly always a dash, and a user's name."""
    before, _, client = (prefix.rpartition(" - ")[0] or prefix.partition(" ")[0]).rpartition(" ")
    # The word before the client may also be the end of a syslog header, or a forwarded address.
    word = before.rpartition(" ")[2]
    return word if _HOST_NAME.fullmatch(word) else "", client
