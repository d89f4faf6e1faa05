"""One suite for both stores."""

import sqlite3

import pytest

from forecache.errors import InputError, NewerFormatError
from forecache.store.interface import DivergedError, Entry, FencedError, Lease, Position
from forecache.store.urls import open_store
from servers import Redis, eventually


def entries(*sequences):
    return [Entry(Position(n, f"digest{n}"), bytes([0, n])) for n in sequences]


def own(store, name="a"):
    lease = Lease(name, "here")
    assert store.acquire(lease, 60, create=True) == "here"
    return lease


def test_a_log_is_appended_read_and_trimmed(store):
    lease = own(store)
    assert store.names() == []
    store.append(lease, Position(), entries(1, 2))
    store.append(lease, store.head("a"), entries(3))
    assert (store.names(), store.head("a")) == (["a"], (3, "digest3"))
    assert store.read("a", 1, 1) == entries(2)
    store.trim(lease, 2)
    assert store.read("a", 0, 10) == entries(3)


def test_a_repeated_append_changes_nothing_and_a_misplaced_one_is_refused(store):
    lease = own(store)
    for _ in range(2):
        store.append(lease, Position(), entries(1, 2))
    with pytest.raises(DivergedError):
        store.append(lease, Position(2, "another history"), entries(3))
    assert store.read("a", 0, 10) == entries(1, 2)


def test_a_replaced_lease_can_write_nothing(store):
    stale, current = own(store), own(store)
    for write in (
        lambda: store.append(stale, Position(), entries(1)),
        lambda: store.put_blob(stale, "key", b""),
        lambda: store.drop_blobs(stale, ["key"]),
        lambda: store.trim(stale, 1),
        lambda: store.replace_log(stale, *entries(1)),
        lambda: store.release(stale),
        lambda: store.delete(stale),
    ):
        with pytest.raises(FencedError):
            write()
    assert store.renew([stale, current], 60) == ([stale], [])
    store.append(current, Position(), entries(1))


def test_deleting_removes_one_deployment_whole(store):
    for name in "ab":
        lease = own(store, name)
        store.append(lease, Position(), entries(1))
        store.put_blob(lease, "key", b"\0\xff")
    store.delete(lease)
    assert (store.names(), store.blob_keys("b"), store.read("b", 0, 9)) == (["a"], [], [])
    assert store.acquire(Lease("b", "here"), 1, create=False) is None
    assert store.get_blob("a", "key") == b"\0\xff"


def test_a_redis_lease_is_held_until_it_expires_and_bad_settings_are_named(tmp_path):
    with Redis(tmp_path, "--appendonly", "no", "--maxmemory-policy", "allkeys-lru") as server:
        store, first = open_store(server.url), Lease("a", "first")
        assert store.acquire(first, 60, create=True) == "first"
        assert store.acquire(Lease("a", "second"), 1, create=True) == "first"
        store.renew([first], 0.01)
        eventually(lambda: store.acquire(Lease("a", "second"), 1, create=True) == "second")
        assert [("noeviction" in text, "appendonly" in text) for text in store.warnings()] == [(1, 0), (0, 1)]


def test_a_sqlite_file_has_one_user_and_a_newer_one_is_refused(tmp_path):
    url = f"sqlite:///{tmp_path}/state.db"
    first = open_store(url)
    with pytest.raises(InputError, match="another forecache is using"):
        open_store(url)
    first.close()
    sqlite3.connect(tmp_path / "state.db").execute("PRAGMA user_version = 99").connection.close()
    with pytest.raises(NewerFormatError):
        open_store(url)
