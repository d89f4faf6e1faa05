"""How a source's item ids become objects, by a URL such as /vod/{id}/master.m3u8."""

import re
from urllib.parse import quote, unquote

from forecache.traffic.errors import BadLineError
from forecache.traffic.ids import IdRule, object_id

PLACE = "{id}"

_URL = re.compile(r"(?:https?://[\w.:\[\]-]+)?/(?:[\w.~!$&'()*+,;=:@/?-]|%[0-9A-Fa-f]{2}|\{id\})*", re.ASCII)
# What an origin might read as another path, even in quotes.
_LEAVES_ITS_PLACE = re.compile(r"[/\\\x00-\x1f\x7f]|^\.\.?(?:;|$)")
_SAMPLE = "0sample0item0"


class ItemUrls:
    def __init__(self, template: str, rule: IdRule):
        """Raises `ValueError`."""
        if not (_URL.fullmatch(template) and PLACE in template) or template.startswith("//"):
            raise ValueError("must be a path or an http(s) URL in ASCII, with {id} after the host")
        if rule.host and template.startswith("/"):
            raise ValueError("must be an http(s) URL with a host, since log_ids keeps the host")
        self._template, self._rule = template, rule
        parts = (self.object_of(_SAMPLE) or "").split(_SAMPLE)
        if len(parts) < 2:
            raise ValueError("{id} is in a part of the URL that log_ids does not keep")
        # What all its objects' ids start and end with.
        self.ends = parts[0], parts[-1]

    def object_of(self, item: str) -> str | None:
        """None for an id that would not stay in its place in the URL, or that makes it too long."""
        # Some origins decode twice.
        if _LEAVES_ITS_PLACE.search(unquote(unquote(item))):
            return None
        try:
            return object_id(self._template.replace(PLACE, quote(item, safe="")), "", self._rule)
        except BadLineError:
            return None

    def covers(self, name: str) -> bool:
        return name.startswith(self.ends[0]) and name.endswith(self.ends[1])
