"""A consumer group's threads, timers and rankings."""

import math
import secrets
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import orjson

from forecaster.compiled import Floats
from forecaster.errors import InputError
from forecaster.messages import numerals
from forecaster.stream.batch import Batch, Partition
from forecaster.stream.clock import Clock
from forecaster.stream.faults import Fenced, StateLost
from forecaster.stream.redis import state
from forecaster.stream.redis.connection import Command, Connection
from forecaster.stream.redis.keys import Keys
from forecaster.stream.redis.script import Script

UNBOUNDED = 1e300  # stands for infinity in a ranking
WRITES = "turn"  # the field of `meta` that counts a partition's writes
ALERTS_KEPT = 50  # per partition, for the page
_CLAIM, _COMMIT = Script("claim"), Script("commit")


class Store:
    """A consumer group's state. Each method makes one round trip, however many partitions it is given."""

    def __init__(self, url: str, group: str) -> None:
        self.connection, self.keys = Connection(url), Keys(group)

    def ping(self) -> None:
        self.connection.run([("EXISTS", self.keys.of(0, "meta"))])

    def claim(self, numbers: Sequence[int], rankings: Sequence[str]) -> list[Partition]:
        """Take partitions, which fences off whoever held them, and drop the rankings that are no longer kept."""
        owner = secrets.token_hex(8)
        arguments = {"version": [str(state.VERSION)], "owner": [owner]}
        keys = [{name: [self.keys.of(number, name)] for name in ("meta", "due")} for number in numbers]
        replies = self.connection.run([_CLAIM.command(own, arguments) for own in keys])
        partitions, stale = [], []
        for number, reply in zip(numbers, replies, strict=True):
            meta = {name.decode(): value.decode() for name, value in zip(reply[::2], reply[1::2], strict=True)}
            if "orphans" in meta:
                raise InputError(f"Redis holds threads of partition {number} but not its offset. {state.RESET}")
            if meta["version"] != str(state.VERSION):
                raise state.newer_version(f"the state of partition {number}", meta["version"])
            offset, last_record, source = orjson.loads(meta.get("position", "[null, null, {}]"))
            clock = Clock(float(meta.get("clock", "-inf")))
            last_record = last_record and tuple(last_record)
            partitions.append(Partition(number, owner, int(meta[WRITES]), clock, offset, last_record, source))
            unused = set(meta.get("rankings", "").split()) - set(rankings)
            stale += [("UNLINK", self.keys.of(number, f"top:{name}")) for name in unused]
        self.connection.run(stale)
        return partitions

    def confirm(self, partitions: Sequence[Partition]) -> None:
        """Raise `Fenced` if another worker has taken one of them."""
        owners = self.connection.run(
            [("HGET", self.keys.of(partition.number, "meta"), "owner") for partition in partitions]
        )
        for partition, owner in zip(partitions, owners, strict=True):
            if owner not in (None, partition.owner.encode()):
                raise _refusal(partition, owner)

    def find_due(self, batches: Sequence[Batch], limit: int) -> None:
        """Note in each batch up to `limit` ticks and checks that its clock has passed."""
        ticking = [batch for batch in batches if batch.partition.next_tick <= batch.partition.clock.now]
        checking = [batch for batch in batches if batch.partition.next_check <= batch.partition.clock.now]
        commands = [
            ("ZRANGEBYSCORE", self.keys.of(batch.partition.number, name), "-inf", batch.partition.clock.now, *options)
            for some, name, options in (
                (ticking, "due", ("WITHSCORES", "LIMIT", 0, limit)),
                (checking, "checks", ("LIMIT", 0, limit)),
            )
            for batch in some
        ]
        replies = iter(self.connection.run(commands))
        for batch in ticking:
            batch.due = _scored(next(replies))
            batch.behind |= len(batch.due) == limit
        for batch in checking:
            batch.checks = next(replies)

    def load(self, wanted: Sequence[tuple[Partition, Sequence[str]]]) -> list[list[bytes | None]]:
        """Thread states. Ownership is read after them, so they are this worker's own unless this raises."""
        commands: list[Command] = []
        for partition, ids in wanted:
            prefix = self.keys.of(partition.number, "thread:")
            commands.append(("MGET", *(prefix + thread_id for thread_id in ids)))
            commands.append(("HMGET", self.keys.of(partition.number, "meta"), "owner", WRITES))
        replies = self.connection.run(commands)
        for (partition, _), (owner, writes) in zip(wanted, replies[1::2], strict=True):
            if owner != partition.owner.encode() or int(writes) != partition.writes:
                raise _refusal(partition, owner)
        return replies[::2]

    def commit(
        self, batches: Sequence[Batch], codec: state.Codec, rankings: Sequence[str], scores: Floats, keep: float
    ) -> None:
        """Write each batch with its offset, atomically per partition. `scores` is by forecast row and ranking."""
        replies = self.connection.run([self._commit(batch, codec, rankings, scores, keep) for batch in batches])
        for batch, (written, *reply) in zip(batches, replies, strict=True):
            partition = batch.partition
            if not written:
                raise _refusal(partition, reply[0])
            partition.writes += 1
            partition.next_tick, partition.next_check = float(reply[0]), float(reply[1])
            partition.live, partition.overdue, partition.waiting_checks = reply[2:]

    def top(self, partitions: int, ranking: str, count: int) -> list[tuple[int, str, float]]:
        """The partition, thread id and score of the highest threads."""
        keys = [self.keys.of(number, f"top:{ranking}") for number in range(partitions)]
        replies = self.connection.run([("ZREVRANGE", key, 0, count - 1, "WITHSCORES") for key in keys])
        entries = [(number, *entry) for number, reply in enumerate(replies) for entry in _scored(reply)]
        return sorted(entries, key=lambda entry: (entry[2], entry[1].encode()), reverse=True)[:count]

    def peek(self, places: Sequence[tuple[int, str]]) -> list[bytes | None]:
        """The state at each partition and thread id, whoever holds the partition."""
        return self.connection.run(
            [("GET", self.keys.of(number, f"thread:{thread_id}")) for number, thread_id in places]
        )

    def clock(self, number: int) -> float:
        return float(self.connection.run([("HGET", self.keys.of(number, "meta"), "clock")])[0] or -math.inf)

    def alerts(self, partitions: int) -> list[bytes]:
        return list(
            chain(
                *self.connection.run(
                    [("LRANGE", self.keys.of(number, "alerts"), 0, -1) for number in range(partitions)]
                )
            )
        )

    def erase(self) -> int:
        """Delete all of the group's keys, and say how many. Offsets go last, so that a second try finishes the job."""
        keys = sorted(self.connection.scan(f"{self.keys.prefix}*"), key=lambda key: key.endswith(b"}:meta"))
        for first in range(0, len(keys), 1000):
            self.connection.run([("UNLINK", key) for key in keys[first : first + 1000]])
        return len(keys)

    def _commit(
        self, batch: Batch, codec: state.Codec, rankings: Sequence[str], scores: Floats, keep: float
    ) -> Command:
        partition, threads = batch.partition, batch.threads
        live = [thread_id for thread_id in batch.changed if not threads[thread_id].retired]
        retired = [thread_id for thread_id in batch.changed if threads[thread_id].retired]
        changes = np.array([batch.changed[thread_id] for thread_id in live]).reshape(-1, 2)
        position = orjson.dumps([partition.offset, partition.last_record, partition.source])
        thread_scores = scores[changes[:, 0].astype(int)].T.clip(max=UNBOUNDED)
        sorted_sets = {"due": changes[:, 1]} | dict(
            zip((f"top:{name}" for name in rankings), thread_scores, strict=True)
        )
        prefix = self.keys.of(partition.number, "")
        keys = {
            "meta": [f"{prefix}meta"],
            "checks": [f"{prefix}checks"],
            "alerts": [f"{prefix}alerts"],
            "sorted_sets": [prefix + name for name in sorted_sets],
            "live": [f"{prefix}thread:{thread_id}" for thread_id in live],
            "retired": [f"{prefix}thread:{thread_id}" for thread_id in retired],
        }
        arguments: dict[str, Sequence[Any]] = {
            "owner": [partition.owner],
            "writes": [partition.writes],
            "clock": [partition.clock.now],
            "keep_milliseconds": [math.ceil(keep * 1000)],
            "alerts_kept": [ALERTS_KEPT],
            "live_states": [codec.pack(threads[thread_id]) for thread_id in live],
            "retired_states": [codec.pack(threads[thread_id]) for thread_id in retired],
            "live_ids": live,
            "scores": numerals(np.concatenate(list(sorted_sets.values()))),
            "gone_ids": retired + batch.missing,
            "old_checks": batch.checks,
            "new_checks": list(chain(*batch.new_checks)),
            "alerts": [message.value for _, message in batch.alerts],
            "meta": ["position", position, "clock", partition.clock.now, "rankings", " ".join(rankings)],
        }
        return _COMMIT.command(keys, arguments)


def _refusal(partition: Partition, owner: bytes | None) -> Exception:
    if owner in (None, partition.owner.encode()):
        return StateLost(f"Redis no longer holds the last state of partition {partition.number}")
    return Fenced(f"another worker has taken partition {partition.number}")


def _scored(reply: list[bytes]) -> list[tuple[str, float]]:
    return [(member.decode(), float(score)) for member, score in zip(reply[::2], reply[1::2], strict=True)]
