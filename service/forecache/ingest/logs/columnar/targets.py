"""The URLs that a file's plain lines have had, numbered, so that each is made an id only once."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecache import limits
from forecache.traffic.errors import BadLineError
from forecache.traffic.ids import IdRule, object_id
from forecache.traffic.logs.replies import may_differ_by_query, query_of

# Queries can make every URL another. With more than these, the reading starts a fresh table.
MOST_TARGETS = 400_000
_ROW = np.dtype(
    [("url", object), ("name", object), ("is_odd", bool), ("may_differ", bool), ("index", int), ("most_sent", int)],
    align=True,
)
_NOT_ITS_OWN_ID = r"^[^/]|^$|[%?#]|/[/.]|CMCD="


class Targets:
    """One thread numbers the URLs. Another may follow it, and has the `rows` to itself.

    A URL's `index` among the log's objects, and its `most_sent`, are −1 until it has been a request. One that `is_odd`
    makes no id, or may have a player's hint. One that `may_differ` has a query that may choose the reply.
    """

    def __init__(self, rule: IdRule):
        self._rule, self.urls = rule, pa.array([], pa.large_string())
        self.rows, self._named = np.zeros(0, _ROW), 0

    def number(self, urls: Any) -> tuple[np.ndarray, Any]:
        """Each URL's number, and the URLs that are new."""
        known = len(self.urls)
        encoded = pa.concat_arrays([self.urls, urls.cast(self.urls.type)]).dictionary_encode()
        self.urls = encoded.dictionary
        return encoded.indices.to_numpy()[known:], self.urls[known:]

    def add_rows(self, new: Any) -> None:
        start, self._named = self._named, self._named + len(new)
        if self._named > len(self.rows):
            self.rows = np.concatenate([self.rows, np.zeros(self._named, _ROW)])
        rows = self.rows[start : self._named]
        rows["url"] = rows["name"] = new.to_numpy(zero_copy_only=False)
        too_long = pc.greater(pc.binary_length(new), limits.ID_BYTES)
        others = pc.indices_nonzero(pc.or_(pc.match_substring_regex(new, _NOT_ITS_OWN_ID), too_long)).to_numpy()
        others = np.arange(len(new)) if self._rule.drop else others
        rows["name"][others] = [self._id_of(url) for url in rows["url"][others].tolist()]
        rows["is_odd"], rows["index"], rows["most_sent"] = rows["name"] == "", -1, -1
        rows["may_differ"][others] = [
            "?" in url and may_differ_by_query(name) and bool(query_of(url))
            for url, name in zip(rows["url"][others].tolist(), rows["name"][others].tolist(), strict=True)
        ]

    def _id_of(self, url: str) -> str:
        try:
            return "" if "CMCD=" in url else object_id(url, "", self._rule)
        except BadLineError:
            return ""
