"""The shared store. A deployment's keys share a hash tag, and each write is one script that checks the lease.

forecache:{NAME}:meta    hash: the owner's token, epoch and count of writes, the log's last position, and an identity
forecache:{NAME}:lease   the owner's address, which expires unless it is renewed
forecache:{NAME}:log     stream, with sequence numbers as ids
forecache:{NAME}:blobs   hash
forecache:deployments    set of names
forecache:replicas       addresses, each scored by when it expires on Redis's own clock
forecache:tombstones     revoked tokens and deleted deployments

Each lease has a higher epoch than the one before. So an owner that finds a lower one knows that Redis has gone back,
and takes its lease again. The identity tells a deleted deployment from a later one of the same name.
"""

import math
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import redis

from forecache.errors import InputError, UnavailableError
from forecache.store import redis_scripts as lua
from forecache.store.interface import FULL_SECONDS, DivergedError, Entry, FencedError, Lease, Position, Renewal
from forecache.store.tombstones import Tombstones

REGISTRY = "forecache:deployments"
REPLICAS = "forecache:replicas"
PROBE = "forecache:probe"
PARTS = ("meta", "lease", "log", "blobs")
# The first with XTRIM MINID, without which the log would grow forever.
OLDEST_VERSION = (6, 2)
TOO_OLD = "forecache needs Redis 6.2 or later, and this one is {}"
# How long the other replicas are given to reappear once Redis has been away.
GRACE_SECONDS = 5.0


class TooOldError(UnavailableError):
    pass


@dataclass
class _Held:
    epoch: int
    identity: str
    milliseconds: int
    has_log: bool
    writes: int = 1


def _nodes_info(client: Any) -> list[dict[str, Any]]:
    """Empty if INFO is not allowed."""
    where = {"target_nodes": "primaries"} if isinstance(client, redis.RedisCluster) else {}
    try:
        info = client.info(**where)
    except redis.ResponseError as error:
        if "HELLO" in str(error):
            raise TooOldError(TOO_OLD.format("older than 6.0")) from None
        return []
    return [info] if "redis_version" in info else list(info.values())


def _check_version(client: Any) -> None:
    for version in (str(node["redis_version"]) for node in _nodes_info(client)):
        if tuple(map(int, version.split(".")[:2])) < OLDEST_VERSION:
            raise TooOldError(TOO_OLD.format(version))


def _key(name: str, part: str) -> str:
    return f"forecache:{{{name}}}:{part}"


class RedisStore:
    def __init__(self, connect: Callable[[], Any]):
        """A cluster's client connects as it is made, so that waits for the first use: Redis may start after us."""
        self._connect = connect
        self._client: Any = None
        self._scripts: dict[str, Any] = {}
        self._held: dict[Lease, _Held] = {}
        self._tombstones = Tombstones()
        self._replicas: set[str] = set()
        self._own_expiry: object = None
        self._grace_until = self._full_until = -math.inf

    def refuse_if_old(self) -> None:
        """One that cannot be reached yet is checked at its first use."""
        try:
            with self._redis():
                pass
        except TooOldError as error:
            raise InputError(f"--store: {error}") from None
        except UnavailableError:
            pass

    @contextmanager
    def _redis(self) -> Iterator[Any]:
        try:
            if self._client is None:
                _check_version(client := self._connect())
                self._client = client
            yield self._client
        except redis.exceptions.OutOfMemoryError as error:
            self._full_until = time.monotonic() + FULL_SECONDS
            raise UnavailableError("the store is full: Redis has reached its maxmemory") from error
        except (redis.RedisError, redis.exceptions.RedisClusterException, OSError) as error:
            raise UnavailableError(f"the store is unavailable: {str(error)[:200]}") from error

    def _call(self, script: str, lease: Lease, *arguments: Any) -> Any:
        held = self._held.get(lease)
        with self._redis() as client:
            if script not in self._scripts:
                self._scripts[script] = client.register_script(script.encode())
            keys = [_key(lease.name, part) for part in PARTS]
            return self._scripts[script](keys, [lease.token, held.writes if held else 0, *arguments], client)

    def _run(self, script: str, lease: Lease, *arguments: Any) -> None:
        reply = self._call(script, lease, *arguments)
        if reply == b"fenced" and self._reclaim(lease):
            reply = self._call(script, lease, *arguments)
        if reply == b"fenced":
            raise FencedError(lease.name)
        if reply == b"diverged":
            raise DivergedError(lease.name)
        if reply and (held := self._held.get(lease)):
            held.writes = max(held.writes, reply)

    def _reclaim(self, lease: Lease) -> bool:
        with self._redis() as client:
            self._tombstones.share(client)
        held = self._held.get(lease)
        if held and f"deployment/{lease.name}/{held.identity}" not in self._tombstones.known:
            if not self._call(lua.RECLAIM, lease, lease.holder, held.milliseconds, held.epoch, held.identity):
                held.writes = max(held.writes, 1)
                return True
        self._held.pop(lease, None)
        return False

    def names(self) -> list[str]:
        # The registry is in another cluster slot, so it cannot change together with a log. It may list more.
        with self._redis() as client:
            listed = {name.decode() for name in client.smembers(REGISTRY)}
            own = {lease.name for lease, held in self._held.copy().items() if held.has_log}
            if lost := own - listed:
                with suppress(redis.exceptions.OutOfMemoryError):
                    client.sadd(REGISTRY, *lost)
            others, batch = list(listed - own), client.pipeline(transaction=False)
            for name in others:
                batch.hexists(_key(name, "meta"), "sequence")
            return sorted(own | {name for name, exists in zip(others, batch.execute(), strict=True) if exists})

    def acquire(self, lease: Lease, seconds: float, *, create: bool) -> str | None:
        if create:
            with self._redis() as client:
                client.sadd(REGISTRY, lease.name)
        prefix, milliseconds = f"deployment/{lease.name}/", round(seconds * 1000)
        deleted = [stone.removeprefix(prefix) for stone in self._tombstones.known if stone.startswith(prefix)]
        reply = self._call(lua.ACQUIRE, lease, lease.holder, milliseconds, int(create), *deleted)
        if not reply:
            return None
        if len(reply) > 1:
            for former in [former for former in self._held.copy() if former.name == lease.name]:
                self._held.pop(former, None)
            self._held[lease] = _Held(reply[1], reply[2].decode(), milliseconds, has_log=not create)
        return reply[0].decode()

    def renew(self, leases: Sequence[Lease], seconds: float) -> Renewal:
        acknowledged = {lease: held.writes for lease, held in self._held.copy().items()}
        with self._redis() as client:
            # In a cluster, a script's keys must share a slot.
            size = 1 if isinstance(client, redis.RedisCluster) else 1000
            batch = client.pipeline(transaction=False)
            for group in (leases[start : start + size] for start in range(0, len(leases), size)):
                keys = [_key(lease.name, part) for lease in group for part in ("meta", "lease")]
                owners = (part for lease in group for part in (lease.token, lease.holder))
                batch.execute_command("EVAL", lua.RENEW, len(keys), *keys, round(seconds * 1000), *owners)
            counts = dict(zip(leases, (count for reply in batch.execute() for count in reply), strict=True))
        fenced = [lease for lease, count in counts.items() if count < 0 and not self._reclaim(lease)]
        gone_back = [lease for lease, count in counts.items() if count < acknowledged.get(lease, 0)]
        for lease in gone_back:
            if held := self._held.get(lease):
                held.writes = max(counts[lease], 0)
        return Renewal(fenced, [lease for lease in gone_back if lease not in fenced])

    def release(self, lease: Lease) -> None:
        self._held.pop(lease, None)
        self._run(lua.RELEASE, lease)

    def head(self, name: str) -> Position:
        with self._redis() as client:
            sequence, digest = client.hmget(_key(name, "meta"), "sequence", "digest")
        return Position(int(sequence), digest.decode()) if sequence else Position()

    def append(self, lease: Lease, after: Position, entries: Sequence[Entry]) -> None:
        triples = (part for entry in entries for part in (*entry.position, entry.data))
        self._run(lua.APPEND, lease, after.digest, *triples)
        if held := self._held.get(lease):
            held.has_log = True

    def replace_log(self, lease: Lease, last: Entry) -> None:
        self._run(lua.REPLACE_LOG, lease, *last.position, last.data)

    def read(self, name: str, after: int, count: int) -> list[Entry]:
        with self._redis() as client:
            rows = client.xrange(_key(name, "log"), f"{after + 1}-0", "+", count)
        return [Entry(Position(int(at.split(b"-")[0]), row[b"digest"].decode()), row[b"data"]) for at, row in rows]

    def trim(self, lease: Lease, through: int) -> None:
        self._run(lua.TRIM, lease, through + 1)

    def put_blob(self, lease: Lease, key: str, data: bytes) -> None:
        self._run(lua.PUT_BLOB, lease, key, data)

    def get_blob(self, name: str, key: str) -> bytes | None:
        with self._redis() as client:
            return client.hget(_key(name, "blobs"), key)

    def blob_keys(self, name: str) -> list[str]:
        with self._redis() as client:
            return [key.decode() for key in client.hkeys(_key(name, "blobs"))]

    def drop_blobs(self, lease: Lease, keys: Sequence[str]) -> None:
        self._run(lua.DROP_BLOBS, lease, *keys)

    def delete(self, lease: Lease) -> None:
        self._reclaim(lease)
        # From here on, a write that finds the deployment gone must not put it back.
        held = self._held.pop(lease, None)
        try:
            self._run(lua.DELETE, lease)
        except UnavailableError:
            if held:
                self._held[lease] = held
            raise
        if held:
            self.add_tombstone(f"deployment/{lease.name}/{held.identity}")
        with suppress(UnavailableError), self._redis() as client:
            client.srem(REGISTRY, lease.name)
            if client.exists(_key(lease.name, "meta")):
                client.sadd(REGISTRY, lease.name)

    def holder(self, name: str) -> str | None:
        with self._redis() as client:
            holder = client.get(_key(name, "lease"))
        return holder.decode() if holder else None

    def attend(self, address: str, seconds: float) -> list[str]:
        with self._redis() as client:
            if isinstance(pool := getattr(client, "connection_pool", None), redis.SentinelConnectionPool):
                # A master that has been replaced goes on taking writes for a while. Asking drops its connections.
                pool.get_master_address()
            self._tombstones.share(client)
            before, expiry, alive = client.eval(lua.ATTEND, 1, REPLICAS, address, seconds)
        if before != self._own_expiry:
            # Redis was away, or went back. A replica that it has forgotten may be alive, and know more than it does.
            self._grace_until = time.monotonic() + GRACE_SECONDS
        self._own_expiry = expiry if seconds else None
        former = self._replicas if time.monotonic() < self._grace_until else set()
        self._replicas = former | {replica.decode() for replica in alive}
        return sorted(self._replicas)

    def add_tombstone(self, tombstone: str) -> None:
        self._tombstones.add(tombstone)
        with suppress(UnavailableError), self._redis() as client:
            self._tombstones.share(client)

    def tombstones(self) -> Collection[str]:
        return self._tombstones.known

    def has_room(self) -> bool:
        with suppress(UnavailableError), self._redis() as client:
            # It takes no memory, since the key never exists, but a full Redis refuses it all the same.
            client.set(PROBE, "", xx=True)
        return time.monotonic() >= self._full_until

    def warnings(self) -> list[str]:
        with self._redis() as client:
            nodes = _nodes_info(client)
        if not nodes:
            return ["Redis does not answer INFO, so its version and settings were not checked"]
        found = []
        if any(node.get("maxmemory_policy", "noeviction") != "noeviction" for node in nodes):
            found.append("Redis may evict forecache's state: set maxmemory-policy to noeviction")
        if not all(node.get("aof_enabled", 1) for node in nodes):
            found.append("a restart of Redis will lose acknowledged events: set appendonly to yes")
        return found

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
