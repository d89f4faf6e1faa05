"""Opens the store that a URL names."""

from pathlib import Path

import platformdirs
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from forecache.errors import InputError
from forecache.store.interface import Store
from forecache.store.redis import RedisStore
from forecache.store.sqlite import SqliteStore

# One retry replaces a connection that went stale. Repeating a write is safe: see `Store.append`.
_CONNECTION = {
    "socket_timeout": 2.0,
    "socket_connect_timeout": 1.0,
    "retry": Retry(NoBackoff(), 1, (redis.ConnectionError,)),
    "max_connections": 512,
}


def open_store(url: str | None) -> Store:
    """No message repeats the URL, which may hold a password."""
    if not url:
        return SqliteStore(platformdirs.user_data_path("forecache") / "forecache.db")
    if url.startswith("sqlite:///") and url != "sqlite:///":
        return SqliteStore(Path(url.removeprefix("sqlite:///")).expanduser())
    try:
        if url.startswith(("redis://", "rediss://")):
            return RedisStore(redis.Redis.from_url(url, **_CONNECTION))
    except ValueError:
        raise InputError("--store: that is not a valid Redis URL, such as redis://127.0.0.1:6379/0") from None
    raise InputError("--store: must be sqlite:///FILE or redis://HOST:PORT/DB")
