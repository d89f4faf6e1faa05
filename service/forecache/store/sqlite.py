"""The embedded store: one SQLite file, used by one process at a time."""

import sqlite3
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from forecache.errors import InputError, NewerFormatError, UnavailableError
from forecache.store.interface import FULL_SECONDS, DivergedError, Entry, FencedError, Lease, Position, Renewal

# The room that a full store must have again, besides the size of the write that it refused.
SPARE_BYTES = 64 << 10
SCHEMA_VERSION = 1
SCHEMA = f"""
CREATE TABLE IF NOT EXISTS deployments (
    name TEXT PRIMARY KEY, token TEXT, sequence INTEGER NOT NULL DEFAULT 0, digest TEXT NOT NULL DEFAULT ''
);
CREATE TABLE IF NOT EXISTS log (name TEXT, sequence INTEGER, digest TEXT, data BLOB, PRIMARY KEY (name, sequence));
CREATE TABLE IF NOT EXISTS blobs (name TEXT, key TEXT, data BLOB, PRIMARY KEY (name, key));
PRAGMA user_version = {SCHEMA_VERSION};
"""


class SqliteStore:
    """A lock on the file keeps other processes out, so leases are kept in memory and never waited for."""

    def __init__(self, path: Path, *, only_reads: bool = False):
        self._mutex = threading.Lock()
        self._tokens: dict[str, str] = {}
        self._room_wanted, self._full_until = 0, 0.0
        self._file_lock = FileLock(f"{path}.lock", thread_local=False)
        try:
            if not only_reads:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._file_lock.acquire(timeout=3)
            mode = "rw" if only_reads else "rwc"
            self._db = sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", check_same_thread=False, uri=True)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > SCHEMA_VERSION:
                raise NewerFormatError(f"{path} was written by a later release of forecache; upgrade to open it")
            if not only_reads:
                self._db.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; {SCHEMA}")
        except Timeout:
            raise InputError(
                f"another forecache is using {path}: stop it, or name another store with --store"
            ) from None
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot open the store {path}: {error}") from None

    @contextmanager
    def _transaction(self, lease: Lease | None = None, size: int = 0) -> Iterator[sqlite3.Connection]:
        """Writes come with a lease."""
        try:
            with self._mutex, self._db as db:
                if lease and self._tokens.get(lease.name) != lease.token:
                    raise FencedError(lease.name)
                yield db
        except sqlite3.DatabaseError as error:
            full = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
            # A quota, or a limit on a file's size, comes as an I/O error.
            if lease or full:
                self._room_wanted = max(self._room_wanted, size + SPARE_BYTES)
                self._full_until = time.monotonic() + FULL_SECONDS
            raise UnavailableError(f"the store {'is full' if full else 'failed'}: {error}") from error

    def names(self) -> list[str]:
        with self._transaction() as db:
            return [row[0] for row in db.execute("SELECT name FROM deployments WHERE sequence > 0 ORDER BY name")]

    def acquire(self, lease: Lease, seconds: float, *, create: bool) -> str | None:
        with self._transaction() as db:
            if create:
                db.execute("INSERT OR IGNORE INTO deployments (name) VALUES (?)", (lease.name,))
            elif not _head(db, lease.name).sequence:
                return None
            self._tokens[lease.name] = lease.token
            return lease.holder

    def renew(self, leases: Sequence[Lease], seconds: float) -> Renewal:
        return Renewal([lease for lease in leases if self._tokens.get(lease.name) != lease.token], [])

    def release(self, lease: Lease) -> None:
        with self._transaction(lease):
            del self._tokens[lease.name]

    def head(self, name: str) -> Position:
        with self._transaction() as db:
            return _head(db, name)

    def append(self, lease: Lease, after: Position, entries: Sequence[Entry]) -> None:
        with self._transaction(lease, sum(len(entry.data) for entry in entries)) as db:
            head, end = _head(db, lease.name), entries[-1].position
            if head == end:
                return
            if head != after:
                raise DivergedError(lease.name)
            _insert(db, lease.name, entries)

    def replace_log(self, lease: Lease, last: Entry) -> None:
        with self._transaction(lease) as db:
            db.execute("DELETE FROM log WHERE name = ?", (lease.name,))
            _insert(db, lease.name, [last])

    def read(self, name: str, after: int, count: int) -> list[Entry]:
        query = "SELECT sequence, digest, data FROM log WHERE name = ? AND sequence > ? ORDER BY sequence LIMIT ?"
        with self._transaction() as db:
            return [Entry(Position(*row[:2]), row[2]) for row in db.execute(query, (name, after, count))]

    def trim(self, lease: Lease, through: int) -> None:
        with self._transaction(lease) as db:
            db.execute("DELETE FROM log WHERE name = ? AND sequence <= ?", (lease.name, through))

    def put_blob(self, lease: Lease, key: str, data: bytes) -> None:
        with self._transaction(lease, len(data)) as db:
            db.execute("INSERT OR REPLACE INTO blobs VALUES (?, ?, ?)", (lease.name, key, data))

    def get_blob(self, name: str, key: str) -> bytes | None:
        with self._transaction() as db:
            row = db.execute("SELECT data FROM blobs WHERE name = ? AND key = ?", (name, key)).fetchone()
            return row[0] if row else None

    def blob_keys(self, name: str) -> list[str]:
        with self._transaction() as db:
            return [row[0] for row in db.execute("SELECT key FROM blobs WHERE name = ?", (name,))]

    def drop_blobs(self, lease: Lease, keys: Sequence[str]) -> None:
        with self._transaction(lease) as db:
            db.executemany("DELETE FROM blobs WHERE name = ? AND key = ?", [(lease.name, key) for key in keys])

    def delete(self, lease: Lease) -> None:
        with self._transaction(lease) as db:
            for table in ("log", "blobs", "deployments"):
                db.execute(f"DELETE FROM {table} WHERE name = ?", (lease.name,))
            db.commit()
            del self._tokens[lease.name]

    def holder(self, name: str) -> str | None:
        return None

    def attend(self, address: str, seconds: float) -> list[str]:
        # There are no other replicas, but the caller learns from this whether the store answers.
        self.head("")
        return [address]

    def add_tombstone(self, tombstone: str) -> None:
        """A file does not go back under its one process."""

    def tombstones(self) -> Collection[str]:
        return ()

    def has_room(self) -> bool:
        if self._room_wanted and time.monotonic() >= self._full_until:
            with suppress(UnavailableError), self._transaction() as db:
                # This lets the write-ahead log use its own room again.
                db.execute("PRAGMA wal_checkpoint(RESTART)").fetchall()
                db.execute("INSERT OR REPLACE INTO blobs VALUES ('', 'probe', zeroblob(?))", (self._room_wanted,))
                db.commit()
                db.execute("DELETE FROM blobs WHERE name = ''")
                db.commit()
                self._room_wanted = 0
        return not self._room_wanted

    def warnings(self) -> list[str]:
        return []

    def close(self) -> None:
        with self._mutex:
            self._db.close()
        self._file_lock.release()


def _insert(db: sqlite3.Connection, name: str, entries: Sequence[Entry]) -> None:
    db.executemany("INSERT INTO log VALUES (?, ?, ?, ?)", [(name, *entry.position, entry.data) for entry in entries])
    db.execute("UPDATE deployments SET sequence = ?, digest = ? WHERE name = ?", (*entries[-1].position, name))


def _head(db: sqlite3.Connection, name: str) -> Position:
    return Position(*db.execute("SELECT sequence, digest FROM deployments WHERE name = ?", (name,)).fetchone() or ())
