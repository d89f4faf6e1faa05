"""Between URLs, objects' ids, which anyone may have written, and the keys that a cache server stores copies under.

An id is a decoded path, as the service makes it from a log. The key of a plain request is the id's bytes, as a file's
name has them. That of any other, such as one with a query, is "?" and then its URL as it came.
"""

import os
from urllib.parse import quote_from_bytes, unquote_to_bytes

from forecache_client.core.rows import ID_BYTES
from forecache_client.edge.errors import ObjectError
from forecache_client.edge.filling.viewers import PATH_PUNCTUATION, UNSAFE_PATH
from forecache_client.traffic.ids import path_of_url
from forecache_client.traffic.text import bytes_of, read_back, text_of, written_out

# A file's name has 255 bytes, and a mark adds five.
LONGEST_SEGMENT = 250
MOST_SEGMENTS = 64


def id_of_key(key: str) -> str:
    return path_of_url(os.fsencode(key[1:])) if key.startswith("?") else written_out(text_of(os.fsencode(key)))


def key_of(object_id: str) -> str:
    """Raises unless the id is a path that means the same to the cache, the origin and the file system."""
    path = bytes_of(read_back(object_id))
    segments = path.split(b"/")[1:]
    if not path.startswith(b"/"):
        raise ObjectError("the id is not a path: it must start with /")
    if b"?" in path:
        raise ObjectError("the id has a query")
    # Some origins decode twice.
    if UNSAFE_PATH.search(path) or UNSAFE_PATH.search(unquote_to_bytes(path)):
        raise ObjectError("the id has an empty segment, a dot segment or a control character")
    if len(path) > ID_BYTES or len(segments) > MOST_SEGMENTS or max(map(len, segments)) > LONGEST_SEGMENT:
        raise ObjectError(f"the id is past {ID_BYTES} bytes, {MOST_SEGMENTS} segments or {LONGEST_SEGMENT} in one")
    return os.fsdecode(path)


def usable_key(object_id: str) -> str | None:
    try:
        return key_of(object_id)
    except ObjectError:
        return None


def url_of(key: str) -> str:
    """Escapes what a URL's path cannot hold."""
    return quote_from_bytes(os.fsencode(key), safe=PATH_PUNCTUATION)
