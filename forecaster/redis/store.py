"""A consumer group's threads, timers and rankings."""

import math
import secrets
from collections.abc import Sequence
from itertools import chain, islice
from typing import Any, AnyStr

import orjson

from forecaster.common.errors import InputError
from forecaster.common.faults import Fenced, StateLost
from forecaster.engine.settings import Settings
from forecaster.engine.stored.codec import Codec, has_begun
from forecaster.engine.time.clock import Clock
from forecaster.engine.time.pace import Pace
from forecaster.engine.time.pulse import Pulse
from forecaster.redis.alert_log import open_alerts
from forecaster.redis.commit import commit_command, note_reply
from forecaster.redis.connection import MOVING, Command, Connection
from forecaster.redis.held import HeldBatch, HeldPartition
from forecaster.redis.keys import Keys, top
from forecaster.redis.script import Script
from forecaster.redis.version import RESET, STATE_VERSION, newer_version

WRITES = "turn"  # the field of `meta` that counts a partition's writes, and so exposes an older copy of Redis
PULSE_FIELDS = "pulse", "clock", "complete", "rankings"  # of `meta`
_CLAIM = Script("claim")


class Store:
    """A consumer group's state. A method's round trips do not grow with how many partitions it is given."""

    def __init__(self, url: str, group: str) -> None:
        self.connection, self.keys = Connection(url), Keys(group)

    def ping(self) -> None:
        self.connection.run([("EXISTS", self.keys.of(0, "meta"))])

    def moving(self, number: int) -> bool:
        """Whether a cluster is moving the partition's keys to another node."""
        return self.connection.moving(self.keys.of(number, "nothing"))

    def claim(self, numbers: Sequence[int], rankings: Sequence[str], field: str | None = None) -> list[HeldPartition]:
        """Take partitions, which fences off whoever held them, and drop the rankings that are no longer kept.

        `field` is the one whose values are the sections.
        """
        # The owner is random, as a counter would hand out the same number twice after Redis had been emptied.
        arguments = {"version": [str(STATE_VERSION)], "owner": [secrets.token_hex(8)]}
        keys = [{name: [self.keys.of(number, name)] for name in ("meta", "due")} for number in numbers]
        replies = self.connection.run([_CLAIM.command(own, arguments) for own in keys])
        sections = self.connection.run([("HKEYS", self.keys.of(number, "sections")) for number in numbers])
        partitions, unlink = [], []
        for number, reply, names in zip(numbers, replies, sections, strict=True):
            meta = {name.decode(): value.decode() for name, value in zip(reply[::2], reply[1::2], strict=True)}
            partition, held = _partition(number, meta), set(map(bytes.decode, names))
            partition.filled = [name for name in partition.filled if name in rankings]
            partition.sections = held if meta.get("sections") == field else set()
            unused = _ranking_keys(meta.get("rankings", "").split(), held) - _ranking_keys(rankings, partition.sections)
            if held != partition.sections:
                unused.add("sections")
            unlink += [("UNLINK", self.keys.of(number, name)) for name in unused]
            partitions.append(partition)
        self.connection.run(unlink)
        for partition, alerts in zip(partitions, open_alerts(self.connection, self.keys, numbers), strict=True):
            partition.open_alerts = alerts
        return partitions

    def confirm(self, partitions: Sequence[HeldPartition]) -> None:
        """Raise `Fenced` if another worker has taken one of them."""
        owners = self.connection.run(
            [("HGET", self.keys.of(partition.number, "meta"), "owner") for partition in partitions]
        )
        for partition, owner in zip(partitions, owners, strict=True):
            if owner not in (None, partition.owner.encode()):
                raise _refusal(partition, owner)

    def find_due(self, batches: Sequence[HeldBatch], limit: int) -> None:
        """Note in each batch up to `limit` ticks and checks that its clock has passed."""
        ticking = [batch for batch in batches if batch.partition.ticks_due]
        checking = [batch for batch in batches if batch.partition.checks_due]
        commands: list[Command] = []
        for partition in (batch.partition for batch in ticking):
            key = self.keys.of(partition.number, "due")
            commands.append(("ZRANGEBYSCORE", key, "-inf", partition.clock.now, "WITHSCORES", "LIMIT", 0, limit))
        for partition in (batch.partition for batch in checking):
            key = self.keys.of(partition.number, "checks")
            commands.append(("ZRANGEBYSCORE", key, "-inf", partition.clock.complete, "LIMIT", 0, limit))
        replies = iter(self.connection.run(commands))
        for batch in ticking:
            batch.due = scored(next(replies))
            batch.more_due = len(batch.due) == limit
        for batch in checking:
            batch.checks = next(replies)

    def load(self, batches: Sequence[HeldBatch], settings: Settings, codec: Codec, walked: int) -> None:
        """Give each batch what the engine has chosen, with about `walked` threads of any walk, and load the threads."""
        if settings.every_tick:
            self._find_timers(batches)
        self._find_leaders([batch for batch in batches if batch.partition.review.sections], settings.rankings)
        self._walk_on([batch for batch in batches if batch.walks], walked)
        self._load_threads(batches, codec)
        self._load_buckets([batch for batch in batches if not batch.partition.moving])

    def commit(self, batches: Sequence[HeldBatch], settings: Settings, codec: Codec) -> None:
        """Write each batch with its offset, atomically per partition."""
        commands = [commit_command(self.keys, batch, settings, codec) for batch in batches]
        for batch, answer in zip(batches, self.connection.run(commands, allow_moving=True), strict=True):
            if answer is MOVING:
                batch.partition.moving = True
                continue
            written, *reply = answer
            if not written:
                raise _refusal(batch.partition, reply[0])
            note_reply(batch, reply, settings)

    def peek(self, places: Sequence[tuple[int, str]]) -> list[bytes | None]:
        """The state at each partition and thread id, whoever holds the partition."""
        states = self.connection.run([("GET", self.keys.of(number, f"thread:{name}")) for number, name in places])
        return [None if state is None or not has_begun(state) else state for state in states]

    def clocks(self, partitions: int, name: str = "clock") -> list[float]:
        """Each partition's `clock`, or the time up to which it is `complete`."""
        replies = self.connection.run([("HGET", self.keys.of(number, "meta"), name) for number in range(partitions)])
        return [float(reply or -math.inf) for reply in replies]

    def erase(self) -> int:
        """Delete all of the group's keys, and say how many. Offsets go last, so that a second try finishes the job."""
        keys = sorted(self.connection.scan(f"{self.keys.prefix}*"), key=lambda key: key.endswith(b"}:meta"))
        for first in range(0, len(keys), 1000):
            self.connection.run([("UNLINK", key) for key in keys[first : first + 1000]])
        return len(keys)

    def _find_timers(self, batches: Sequence[HeldBatch]) -> None:
        """Note in each batch the next tick of the threads that it has events for."""
        wanted = [(batch, list({one.event.thread_id for one in batch.events})) for batch in batches if batch.events]
        commands = [("ZMSCORE", self.keys.of(batch.partition.number, "due"), *ids) for batch, ids in wanted]
        for (batch, ids), times in zip(wanted, self.connection.run(commands), strict=True):
            batch.timers = {name: float(time) for name, time in zip(ids, times, strict=True) if time is not None}

    def _find_leaders(self, batches: Sequence[HeldBatch], rankings: Sequence[str]) -> None:
        """Note in each batch the upper half of the contenders in all rankings of the section under review."""
        commands = []
        for partition in (batch.partition for batch in batches):
            keys = [self.keys.of(partition.number, top(ranking, partition.review.sections[-1])) for ranking in rankings]
            commands += [("ZREVRANGE", key, 0, partition.contenders // 2 - 1) for key in keys]
        replies = iter(self.connection.run(commands))
        for batch in batches:
            batch.leaders = [member.decode() for member in dict.fromkeys(chain(*islice(replies, len(rankings))))]

    def _walk_on(self, batches: Sequence[HeldBatch], count: int) -> None:
        """Note in each batch the next of its live threads. A walk through them all begins and ends with cursor 0."""
        partitions = [batch.partition for batch in batches]
        commands = [("ZSCAN", self.keys.of(one.number, "due"), one.review.cursor, "COUNT", count) for one in partitions]
        for batch, (cursor, timers) in zip(batches, self.connection.run(commands), strict=True):
            batch.partition.review.cursor, batch.walked = cursor, {name.decode(): timer for name, timer in timers}

    def _load_threads(self, batches: Sequence[HeldBatch], codec: Codec) -> None:
        wanted = [(batch, ids) for batch in batches if (ids := batch.thread_ids())]
        reads = []
        for batch, ids in wanted:
            prefix = self.keys.of(batch.partition.number, "thread:")
            reads.append((batch.partition, ("MGET", *(prefix + thread_id for thread_id in ids))))
        for (batch, ids), states in zip(wanted, self._read_as_owner(reads), strict=True):
            batch.threads = dict(zip(ids, map(codec.unpack, states or [None] * len(ids)), strict=True))

    def _load_buckets(self, batches: Sequence[HeldBatch]) -> None:
        wanted, reads = [], []
        for batch in batches:
            for thread_id, numbers in batch.wanted_buckets().items():
                key = self.keys.of(batch.partition.number, f"ids:{thread_id}")
                wanted.append((batch.threads[thread_id], numbers))
                reads.append((batch.partition, ("HMGET", key, *numbers)))
        for (thread, numbers), buckets in zip(wanted, self._read_as_owner(reads), strict=True):
            thread.buckets = {number: bucket or b"" for number, bucket in zip(numbers, buckets, strict=True)}

    def _read_as_owner(self, reads: Sequence[tuple[HeldPartition, Command]]) -> list[Any]:
        """Ownership is read after the values, so they are this worker's own unless this raises.

        A partition whose keys are on the move is marked so, and its values are None.
        """
        partitions = {partition.number: partition for partition, _ in reads}
        owners = [("HMGET", self.keys.of(number, "meta"), "owner", WRITES) for number in partitions]
        replies = self.connection.run([*(command for _, command in reads), *owners], allow_moving=True)
        for partition, (owner, writes) in zip(partitions.values(), replies[len(reads) :], strict=True):
            if owner != partition.owner.encode() or int(writes) != partition.writes:
                raise _refusal(partition, owner)
        for (partition, _), reply in zip(reads, replies, strict=False):
            partition.moving |= reply is MOVING
        return [None if reply is MOVING else reply for reply in replies[: len(reads)]]


def _partition(number: int, meta: dict[str, str]) -> HeldPartition:
    """From its hash `meta`, just after a claim."""
    if "orphans" in meta:
        raise InputError(f"Redis holds threads of partition {number} but not its offset. {RESET}")
    if meta["version"] != str(STATE_VERSION):
        raise newer_version(f"the state of partition {number}", meta["version"], STATE_VERSION)
    offset, last_record, source = orjson.loads(meta.get("position", "[null, null, {}]"))
    pulse = pulse_of(*map(meta.get, PULSE_FIELDS))
    return HeldPartition(
        number=number,
        owner=meta["owner"],
        writes=int(meta[WRITES]),
        clock=Clock.resume(pulse, float(meta.get("complete", "-inf"))),
        offset=offset,
        last_record=last_record and tuple(last_record),
        source=source,
        leader_epoch=int(meta.get("leader_epoch", -1)),
        plan=pulse.plan,
        filled=pulse.filled,
    )


def pulse_of(pulse: AnyStr | None, clock: AnyStr | None, complete: AnyStr | None, rankings: AnyStr | None) -> Pulse:
    """From `PULSE_FIELDS`. Releases up to 0.3.0 wrote all but the first."""
    if pulse:
        return Pulse.unpack(pulse)
    now, pace = float(clock or -math.inf), Pace()
    if (newest := float(complete or -math.inf)) > -math.inf:
        pace.move_to(newest)
    names = rankings.decode() if isinstance(rankings, bytes) else rankings or ""
    return Pulse(now, now, pace=pace, filled=names.split())


def _ranking_keys(rankings: Sequence[str], sections: set[str]) -> set[str]:
    return {top(ranking, section) for ranking in rankings for section in (None, *sections)}


def _refusal(partition: HeldPartition, owner: bytes | None) -> Exception:
    if owner in (None, partition.owner.encode()):
        return StateLost(f"Redis no longer holds the last state of partition {partition.number}")
    return Fenced(f"another worker has taken partition {partition.number}")


def scored(reply: list[bytes]) -> list[tuple[str, float]]:
    return [(member.decode(), float(score)) for member, score in zip(reply[::2], reply[1::2], strict=True)]
