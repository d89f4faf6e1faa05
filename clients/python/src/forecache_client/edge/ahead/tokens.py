"""The URL at which a viewer would ask for a listed follower.

The manifest may have been read for another viewer. Its tokens are used only for one who is seen to hold them, so that
nobody's request fetches what only somebody else may have.
"""

from forecache_client.edge.filling.viewers import CLIENT_DATA
from forecache_client.traffic.drops import restored
from forecache_client.traffic.ids import IdRule
from forecache_client.traffic.text import bytes_of, text_of

# What a low-latency player adds to a playlist's URL, to make the server wait or leave something out.
DELIVERY_DIRECTIVES = b"_HLS_"


def plain_url(url: bytes) -> bytes:
    """Less what a player says of its own request."""
    path, _, query = url.partition(b"?")
    if query.strip(b"&") and CLIENT_DATA not in query and DELIVERY_DIRECTIVES not in query:
        return url
    pieces = [piece for piece in query.split(b"&") if not piece.startswith((CLIENT_DATA + b"=", DELIVERY_DIRECTIVES))]
    return path + b"?" + b"&".join(pieces) if any(pieces) else path


def follower_url(asked: bytes, listed: bytes, follower: bytes, is_public: bool, rule: IdRule) -> bytes | None:
    """A viewer has `asked` for what is `listed`. None if the follower needs a signature that only their manifest has.

    A manifest `is_public` if it was read with no token.
    """
    (own_path, own), (listed_path, known), (path, wanted) = _split(asked), _split(listed), _split(follower)
    holds_it = own_path == listed_path and known.items() <= own.items() and rule.kept_url(listed) != listed
    if not (holds_it or is_public):
        if any(name not in own and _is_token(piece, rule) for name, piece in wanted.items()):
            return None
        if rule.kept_url(path) != path and rule.kept_url(own_path) == own_path:
            return None
    for name, piece in own.items():
        if piece != known.get(name) and _is_token(piece, rule):
            if name in known and wanted.get(name, known[name]) != known[name]:
                return None
            wanted[name] = piece
    if own_path != listed_path and rule.drop and rule.kept_url(own_path) != own_path:
        if rule.kept_url(listed_path) != listed_path and _moved(path, listed_path, rule) != _moved(path, path, rule):
            return None
        path = _moved(path, own_path, rule)
    return (path + b"?" + b"&".join(wanted.values()) if wanted else path) if path else None


def _split(url: bytes) -> tuple[bytes, dict[bytes, bytes]]:
    """The path, and each parameter by its name. Of two with one name, the second goes by its whole text."""
    path, _, query = url.partition(b"?")
    pieces: dict[bytes, bytes] = {}
    for piece in filter(None, query.split(b"&")):
        name = piece.partition(b"=")[0]
        pieces[piece if name in pieces else name] = piece
    return path, pieces


def _is_token(piece: bytes, rule: IdRule) -> bool:
    return b"?" not in rule.kept_url(b"/?" + piece)


def _moved(path: bytes, like: bytes, rule: IdRule) -> bytes:
    """With the session of `like` in the place of its own. Empty if that place is not clear."""
    return bytes_of(restored(text_of(rule.kept_url(path)), text_of(like), rule.drop) or "")
