"""The one file that knows Redis. docs/architecture.md lists the keys."""

import logging
import math
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, quote, urlsplit

import numpy as np
import orjson
import redis
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from forecaster.compiled import Floats
from forecaster.errors import InputError
from forecaster.messages import numerals
from forecaster.stream import state
from forecaster.stream.batch import Batch, Partition
from forecaster.stream.clock import Clock
from forecaster.stream.faults import Fenced, StateLost, Unavailable

log = logging.getLogger(__name__)

TIMEOUT = 5.0
UNBOUNDED = 1e300  # stands for infinity in a ranking
ALERTS_KEPT = 50  # per partition, for the page
_CLAIM, _COMMIT = (Path(__file__).with_name(name).read_text() for name in ("claim.lua", "commit.lua"))
Command = Sequence[Any]


class Store:
    """A consumer group's state. Each method makes one round trip, however many partitions it is given."""

    def __init__(self, url: str, group: str) -> None:
        self._prefix = "forecaster:{" + quote(group, safe="") + ":"
        # The worker does its own retrying, from the committed state.
        options = {"socket_timeout": TIMEOUT, "socket_connect_timeout": TIMEOUT, "retry": Retry(NoBackoff(), 0)}
        try:
            parts = urlsplit(url)
            self._redis: Any = redis.Redis.from_url(url, protocol=2, **options)
            self._redis.connection_pool.make_connection()
        except (ValueError, TypeError, redis.RedisError):
            # The cause could quote a password.
            raise InputError(
                "--redis takes a URL like redis://HOST:6379/0, rediss://USER:PASSWORD@HOST:6379 or unix:///PATH, "
                "with special characters percent-encoded and only redis-py's options after a ?"
            ) from None
        if fixed := {"protocol", "decode_responses", "encoding"} & parse_qs(parts.query).keys():
            raise InputError(f"--redis may not set {min(fixed)}, which would change how the state is read")
        self._address = parts.netloc.rpartition("@")[2] or parts.path
        with self._answering():
            info = self._redis.info()
            if info.get("cluster_enabled"):
                self._redis = redis.RedisCluster.from_url(url, protocol=2, **options)
        self._evicts = info.get("maxmemory") and info.get("maxmemory_policy", "").startswith("allkeys")

    def warn_of_eviction(self) -> None:
        if self._evicts:
            log.warning("Redis may evict live threads, whose counts would start again; set maxmemory-policy noeviction")

    def ping(self) -> None:
        self._run([("EXISTS", self._key(0, "meta"))])

    def claim(self, numbers: Sequence[int], rankings: Sequence[str]) -> list[Partition]:
        """Take partitions, which fences off whoever held them, and drop the rankings that are no longer kept."""
        owner = secrets.token_hex(8)
        keys = [(self._key(number, "meta"), self._key(number, "due")) for number in numbers]
        replies = self._run([("EVAL", _CLAIM, 2, *pair, state.VERSION, owner) for pair in keys])
        partitions, stale = [], []
        for number, reply in zip(numbers, replies, strict=True):
            meta = {name.decode(): value.decode() for name, value in zip(reply[::2], reply[1::2], strict=True)}
            if "orphans" in meta:
                raise InputError(f"Redis holds threads of partition {number} but not its offset. {state.RESET}")
            if meta["version"] != str(state.VERSION):
                raise state.newer_version(f"the state of partition {number}", meta["version"])
            offset, landmark, source = orjson.loads(meta.get("position", "[null, null, {}]"))
            clock = Clock(float(meta.get("clock", "-inf")))
            landmark = landmark and tuple(landmark)
            partitions.append(Partition(number, owner, int(meta["turn"]), clock, offset, landmark, source))
            unused = set(meta.get("rankings", "").split()) - set(rankings)
            stale += [("UNLINK", self._key(number, f"top:{name}")) for name in unused]
        self._run(stale)
        return partitions

    def confirm(self, partitions: Sequence[Partition]) -> None:
        """Raise `Fenced` if another worker has taken one of them."""
        owners = self._run([("HGET", self._key(partition.number, "meta"), "owner") for partition in partitions])
        for partition, owner in zip(partitions, owners, strict=True):
            if owner not in (None, partition.owner.encode()):
                raise _refusal(partition, owner)

    def find_due(self, batches: Sequence[Batch], limit: int) -> None:
        """Note in each batch up to `limit` ticks and checks that its clock has passed."""
        ticking = [batch for batch in batches if batch.partition.next_tick <= batch.partition.clock.now]
        checking = [batch for batch in batches if batch.partition.next_check <= batch.partition.clock.now]
        commands = [
            ("ZRANGEBYSCORE", self._key(batch.partition.number, name), "-inf", batch.partition.clock.now, *options)
            for some, name, options in (
                (ticking, "due", ("WITHSCORES", "LIMIT", 0, limit)),
                (checking, "checks", ("LIMIT", 0, limit)),
            )
            for batch in some
        ]
        replies = iter(self._run(commands))
        for batch in ticking:
            batch.due = _scored(next(replies))
            batch.behind |= len(batch.due) == limit
        for batch in checking:
            batch.checks = next(replies)

    def load(self, wanted: Sequence[tuple[Partition, Sequence[str]]]) -> list[list[bytes | None]]:
        """Thread states. Ownership is read after them, so they are this worker's own unless this raises."""
        commands: list[Command] = []
        for partition, ids in wanted:
            prefix = self._key(partition.number, "thread:")
            commands.append(("MGET", *(prefix + thread_id for thread_id in ids)))
            commands.append(("HMGET", self._key(partition.number, "meta"), "owner", "turn"))
        replies = self._run(commands)
        for (partition, _), (owner, turn) in zip(wanted, replies[1::2], strict=True):
            if owner != partition.owner.encode() or int(turn) != partition.turn:
                raise _refusal(partition, owner)
        return replies[::2]

    def commit(
        self, batches: Sequence[Batch], codec: state.Codec, rankings: Sequence[str], scores: Floats, keep: float
    ) -> None:
        """Write each batch with its offset, atomically per partition. `scores` is by forecast row and ranking."""
        replies = self._run([self._commit(batch, codec, rankings, scores, keep) for batch in batches])
        for batch, (written, *reply) in zip(batches, replies, strict=True):
            partition = batch.partition
            if not written:
                raise _refusal(partition, reply[0])
            partition.turn += 1
            partition.next_tick, partition.next_check = float(reply[0]), float(reply[1])
            partition.live, partition.overdue, partition.waiting_checks = reply[2:]

    def top(self, partitions: int, ranking: str, count: int) -> list[tuple[int, str, float]]:
        """The partition, thread id and score of the highest threads."""
        keys = [self._key(number, f"top:{ranking}") for number in range(partitions)]
        replies = self._run([("ZREVRANGE", key, 0, count - 1, "WITHSCORES") for key in keys])
        entries = [(number, *entry) for number, reply in enumerate(replies) for entry in _scored(reply)]
        return sorted(entries, key=lambda entry: (entry[2], entry[1].encode()), reverse=True)[:count]

    def peek(self, places: Sequence[tuple[int, str]]) -> list[bytes | None]:
        """The state at each partition and thread id, whoever holds the partition."""
        return self._run([("GET", self._key(number, f"thread:{thread_id}")) for number, thread_id in places])

    def clock(self, number: int) -> float:
        return float(self._run([("HGET", self._key(number, "meta"), "clock")])[0] or -math.inf)

    def alerts(self, partitions: int) -> list[bytes]:
        return list(chain(*self._run([("LRANGE", self._key(number, "alerts"), 0, -1) for number in range(partitions)])))

    def erase(self) -> int:
        """Delete all of the group's keys, and say how many. Offsets go last, so that a second try finishes the job."""
        with self._answering():
            keys = sorted(self._redis.scan_iter(f"{self._prefix}*", 1000), key=lambda key: key.endswith(b"}:meta"))
        for first in range(0, len(keys), 1000):
            self._run([("UNLINK", key) for key in keys[first : first + 1000]])
        return len(keys)

    def _commit(
        self, batch: Batch, codec: state.Codec, rankings: Sequence[str], scores: Floats, keep: float
    ) -> Command:
        partition, threads = batch.partition, batch.threads
        live = [thread_id for thread_id in batch.changed if not threads[thread_id].retired]
        retired = [thread_id for thread_id in batch.changed if threads[thread_id].retired]
        changes = np.array([batch.changed[thread_id] for thread_id in live]).reshape(-1, 2)
        position = orjson.dumps([partition.offset, partition.landmark, partition.source])
        lists: list[Sequence[Any]] = [
            [codec.pack(threads[thread_id]) for thread_id in live],
            [codec.pack(threads[thread_id]) for thread_id in retired],
            live,
            retired + batch.missing,
            *map(numerals, (changes[:, 1], *scores[changes[:, 0].astype(int)].T.clip(max=UNBOUNDED))),
            batch.checks,
            list(chain(*batch.new_checks)),
            [message.value for _, message in batch.alerts],
            ["position", position, "clock", partition.clock.now, "rankings", " ".join(rankings)],
        ]
        prefix = self._key(partition.number, "")
        keys = [prefix + name for name in ("meta", "due", "checks", "alerts", *(f"top:{name}" for name in rankings))]
        keys += [f"{prefix}thread:{thread_id}" for thread_id in live + retired]
        command = ["EVAL", _COMMIT, len(keys), *keys, partition.owner, partition.turn, partition.clock.now]
        command += [math.ceil(keep * 1000), ALERTS_KEPT, len(rankings)]
        for values in lists:
            command.append(len(values))
            command += values
        return command

    def _key(self, number: int, name: str) -> str:
        """The first braces are the hash tag, so nothing in a thread id can move a key to another slot."""
        return f"{self._prefix}{number}}}:{name}"

    def _run(self, commands: Sequence[Command]) -> list[Any]:
        if not commands:
            return []
        with self._answering():
            pipeline = self._redis.pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            replies: list[Any] = pipeline.execute(raise_on_error=False)
            for reply in replies:
                if isinstance(reply, Exception):
                    raise reply
            return replies

    @contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, RedisClusterException, OSError) as error:
            if isinstance(error, redis.ReadOnlyError) and isinstance(self._redis, redis.Redis):
                self._redis.connection_pool.disconnect()  # after a failover, the address leads to the new primary
            raise Unavailable("redis", f"cannot use Redis at {self._address}: {error}") from None


def _refusal(partition: Partition, owner: bytes | None) -> Exception:
    if owner in (None, partition.owner.encode()):
        return StateLost(f"Redis no longer holds the last state of partition {partition.number}")
    return Fenced(f"another worker has taken partition {partition.number}")


def _scored(reply: list[bytes]) -> list[tuple[str, float]]:
    return [(member.decode(), float(score)) for member, score in zip(reply[::2], reply[1::2], strict=True)]
