"""Opens the store that a URL names."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

import platformdirs
import redis
from redis.backoff import NoBackoff
from redis.cluster import REDIS_ALLOWED_KEYS, ClusterNode
from redis.connection import AbstractConnection, parse_url
from redis.retry import Retry

from forecache.errors import InputError, quote
from forecache.store.interface import Store
from forecache.store.redis import RedisStore
from forecache.store.sqlite import SqliteStore

FORMS = (
    "sqlite:///FILE, redis://HOST:PORT/DB, redis+sentinel://HOST:PORT,HOST:PORT/MASTER/DB or "
    "redis+cluster://HOST:PORT,HOST:PORT"
)
# One retry replaces a connection that went stale. Repeating a write is safe: see `Store.append`.
_CONNECTION: dict[str, Any] = {
    "socket_timeout": 2.0,
    "socket_connect_timeout": 1.0,
    "retry": Retry(NoBackoff(), 1, (redis.ConnectionError,)),
    "max_connections": 512,
}


def open_store(url: str | None, *, only_reads: bool = False) -> Store:
    """No message repeats the URL, which may hold a password."""
    if not url:
        return SqliteStore(platformdirs.user_data_path("forecache") / "forecache.db", only_reads=only_reads)
    if url.startswith("sqlite:///") and url != "sqlite:///":
        return SqliteStore(Path(url.removeprefix("sqlite:///")).expanduser(), only_reads=only_reads)
    try:
        store = RedisStore(_connector(url))
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError(f"--store: must be {FORMS}") from None
    store.refuse_if_old()
    return store


def _connector(url: str) -> Callable[[], Any]:
    scheme, _, rest = url.partition("://")
    family, _, kind = scheme.partition("+")
    if family not in ("redis", "rediss") or kind not in ("", "sentinel", "cluster"):
        raise ValueError
    rest, _, query = rest.partition("?")
    given = dict(parse_qsl(query, keep_blank_values=True))
    login = {part: given.pop(f"sentinel_{part}", None) for part in ("username", "password") if kind == "sentinel"}
    chosen = _options(family, kind, given)
    if not kind:
        client = redis.Redis.from_url(url, **_CONNECTION)
        return lambda: client
    credentials, _, place = rest.rpartition("@")
    username, _, password = map(unquote, credentials.partition(":"))
    hosts, _, path = place.partition("/")
    nodes = [(node.hostname or "", node.port or 6379) for node in (urlsplit(f"//{host}") for host in hosts.split(","))]
    options: dict[str, Any] = _CONNECTION | chosen | ({"ssl": True} if family == "rediss" else {})
    options |= {part: value for part, value in (("username", username), ("password", password)) if value}
    if kind == "cluster":
        if path not in ("", "0"):
            raise InputError("--store: a cluster has only database 0")
        options |= {"retry": Retry(NoBackoff(), 2), "require_full_coverage": False}
        return lambda: redis.RedisCluster(startup_nodes=[ClusterNode(*node) for node in nodes], **options)
    master, _, database = path.partition("/")
    if not master:
        raise ValueError
    sentinels = redis.Sentinel(nodes, sentinel_kwargs=options | login | {"db": 0})
    options.setdefault("db", int(database or 0))
    client = sentinels.master_for(master, **options)
    return lambda: client


def _options(family: str, kind: str, given: dict[str, str]) -> dict[str, Any]:
    """The URL's options, typed as redis-py types them. It would drop some in silence, so those are refused."""
    accepted = set(inspect.signature(AbstractConnection.__init__).parameters) | {"max_connections", "socket_keepalive"}
    if family == "rediss":
        accepted |= set(inspect.signature(redis.SSLConnection.__init__).parameters)
    accepted -= {"self", "kwargs", "decode_responses"}
    if kind:
        accepted &= set(inspect.signature(redis.Redis.__init__).parameters)
    if kind == "cluster":
        accepted &= set(REDIS_ALLOWED_KEYS) - {"db"}
    for name, value in given.items():
        if name not in accepted:
            hint = "; TLS needs rediss" if name.startswith("ssl") and family == "redis" else ""
            raise InputError(f"--store: this kind of URL has no option {quote(name)}{hint}")
        if not value:
            raise InputError(f"--store: the option {name} has no value")
    return parse_url(f"redis://?{urlencode(given)}")
