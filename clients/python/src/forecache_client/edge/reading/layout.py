"""Reads an operator's own log format. The service compiles `--format` and `--columns`, so both read them alike."""

import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from forecache_client.edge.errors import SetupError

# The field of the agent's own format that each role fills.
_FIELDS = {
    "method": "request_method",
    "status": "status",
    "sent": "body_bytes_sent",
    "content_length": "sent_http_content_length",
    "content_range": "sent_http_content_range",
    "hit": "upstream_cache_status",
    "host": "http_host",
    "own": "http_forecache_agent",
}
_KEPT = ("request_time", "http_cmcd_request", "uri", "proxy_protocol_port")
# That one of these is empty says something too.
_KEPT_IF_EMPTY = (
    "http_origin",
    "http_accept_encoding",
    "scheme",
    "server_port",
    "upstream_response_length",
    "proxy_host",
)
_NEEDED = {
    "time": "$msec or %t",
    "status": "$status or %s",
    "hit": "$upstream_cache_status or %{Varnish:handling}x",
    "own": "$http_forecache_agent or %{Forecache-Agent}i",
}
_ESCAPE = re.compile(r'\\(?:x([0-9A-Fa-f]{2})|(["\\]))')
_COMMON_TIME = "%d/%b/%Y:%H:%M:%S %z"
# A larger time is in a smaller unit than seconds.
_LATEST_TIME = 1e11


class Layout:
    def __init__(self, compiled: Mapping[str, Any], *, steers: bool):
        self._pattern = compiled["pattern"] and re.compile(compiled["pattern"], re.ASCII)
        self._names, self._roles, self._time_format = compiled["names"], compiled["roles"], compiled["time_format"]
        for role, example in _NEEDED.items():
            # An agent that only reports makes no requests that it would have to know again.
            if not self._roles[role] and (steers or role != "own"):
                raise SetupError(f"--format: the agent needs {example} in it")

    def fields(self, line: str) -> dict[str, Any]:
        """As the agent's own format would have them. Raises `ValueError`."""
        record = self._record(line)
        found = {
            role: next((str(record[name]) for name in names if record.get(name) not in (None, "", "-")), "")
            for role, names in self._roles.items()
        }
        fields: dict[str, Any] = {name: record[name] for name in _KEPT if record.get(name, "-") != "-"}
        fields |= {name: record[name] for name in _KEPT_IF_EMPTY if name in record}
        fields |= {name: found[role] for role, name in _FIELDS.items()}
        method, _, rest = found["request"].partition(" ")
        url = found["target"] or rest.rpartition(" HTTP/")[0] or found["decoded"] or found["path"]
        # varnishncsa writes the host into the request line.
        if absolute := re.match("https?://([^/]*)", url):
            fields["http_host"], url = absolute[1], url[absolute.end() :]
        if found["query"] and "?" not in url:
            url += "?" + found["query"].removeprefix("?")
        if not any(name in record for name in self._roles["content_length"]):
            fields["sent_http_content_length"] = found["sent"]
        method = found["method"] or method or "GET"
        return fields | {"msec": self._seconds(found["time"]), "request_method": method, "request_uri": url}

    def _record(self, line: str) -> dict[str, Any]:
        if not self._pattern:
            return dict(json.loads(line))
        if not (matched := self._pattern.match(line.strip(" \r\n"))):
            raise ValueError("it does not match --format")
        return dict(zip(self._names, map(_unescape, matched.groups()), strict=True))

    def _seconds(self, text: str) -> float:
        if text.replace(".", "").isdecimal() and len(text) < 30 and not self._time_format:
            seconds = float(text)
            while seconds >= _LATEST_TIME:
                seconds /= 1000
            return seconds
        pattern = self._time_format or ("/" in text and _COMMON_TIME)
        try:
            moment = datetime.strptime(text, pattern) if pattern else datetime.fromisoformat(text)
        except ValueError:
            # The library's message would quote the line, which may name a client.
            raise ValueError("its time cannot be read") from None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _unescape(text: str) -> str:
    return _ESCAPE.sub(lambda found: found[2] or chr(int(found[1], 16)), text)
