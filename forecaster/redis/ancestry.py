"""`repartition`'s memory of which thread each id is in, and the comments that wait for their parent.

All of a group's keys share a slot, and its offsets are among them. So whatever copy of Redis survives a failure,
reading on from its offsets rebuilds the rest.
"""

import math
import secrets
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import orjson

from forecaster.common.faults import StateLost
from forecaster.events import Event, Rejected
from forecaster.events.event import AUTHOR, CONNECTS, COUNTS, THREAD_COUNT
from forecaster.events.rejection import shorten
from forecaster.kafka.records import Message, Place, Record, dead_letter, with_stand_in
from forecaster.redis.connection import Connection
from forecaster.redis.keys import Keys
from forecaster.redis.script import Script
from forecaster.redis.version import newer_version

VERSION = 2
MOST_GIVEN_UP = 1000  # in one batch
_RESOLVE, _SETTLE = Script("parents", "resolve"), Script("parents", "settle")
_BYTES = "latin-1"  # which takes any into JSON and back


class Ancestry:
    """`keep` is how long an id is remembered after its last use, and `wait` how long a comment waits, in seconds."""

    def __init__(self, url: str, group: str, keep: float, wait: float) -> None:
        self.connection, self._keep, self._wait = Connection(url), keep, wait
        self._prefix = Keys(group).of("parents", "")
        # While a cluster moves the slot, it refuses a script with a key that does not exist.
        self._keys = {name: [self._prefix + name] for name in ("meta", "waiting", "nothing")}
        self._held: list[Place] = []
        self._stamp = secrets.token_hex(8)  # of this copy's last write, in each of its partitions
        self._settled: list[bytes] = []

    def take(self, place: Place) -> int | None:
        """Fence off whoever held the partition, and give its offset."""
        [meta] = self._keys["meta"]
        [version] = self.connection.run([("HGET", meta, "version")])
        if version not in (None, b"%d" % VERSION):
            raise newer_version("the memory of parents", version.decode(), VERSION)
        claim = "HSET", meta, "version", VERSION, _field("stamp", place), self._stamp
        _, offset = self.connection.run([claim, ("HGET", meta, _field("offset", place))])
        self._held.append(place)
        return None if offset is None else int(offset)

    def let_go(self) -> None:
        self._held = []

    def resolve(self, found: Sequence[tuple[Event, Record]], give_up: bool) -> tuple[list[Event], list[Message]]:
        """The events whose thread is now known, earlier ones too, and dead letters of those that waited too long."""
        known = [event for event, _ in found if event.thread_id and event.role == COUNTS]
        others = [event for event, _ in found if event.role not in (COUNTS, CONNECTS)]
        entries = [(event, record) for event, record in found if event.role in (COUNTS, CONNECTS)]
        arguments: dict[str, Sequence[Any]] = {
            "ids": [event.event_id for event, _ in entries],
            "threads": [event.thread_id for event, _ in entries],
            "parents": [event.parent_id or "" for event, _ in entries],
            "comments": [
                b"" if event.thread_id or event.role != COUNTS else _pack(event, record) for event, record in entries
            ],
            "keep_milliseconds": [math.ceil(1000 * self._keep)],
            "wait": [self._wait],
            "most_given_up": [MOST_GIVEN_UP * give_up],
        }
        resolved, lost, self._settled = self._run(_RESOLVE, arguments)
        children = [Event(thread.decode(), *orjson.loads(packed)[0]) for thread, packed in resolved]
        return [*known, *children, *others], list(map(_dead_letter, lost))

    def commit(self, offsets: Mapping[Place, int]) -> int:
        """Once all that `resolve` gave is published. Returns how many comments still wait."""
        pairs = chain(*((_field("offset", place), offset) for place, offset in offsets.items()))
        waiting: int = self._run(_SETTLE, {"offsets": list(pairs), "settled": self._settled})[0]
        return waiting

    def _run(self, script: Script, arguments: dict[str, Sequence[Any]]) -> list[Any]:
        before, self._stamp = self._stamp, secrets.token_hex(8)
        arguments |= {"held": [_field("stamp", place) for place in self._held], "stamps": [before, self._stamp]}
        [(written, *reply)] = self.connection.run([script.command(self._keys, arguments | {"prefix": [self._prefix]})])
        if not written:
            raise StateLost("Redis has gone back to an older copy, or another process has taken a partition")
        return list(reply)


def _field(name: str, place: Place) -> str:
    return f"{name}:{place[0]}:{place[1]}"


def _pack(event: Event, record: Record) -> bytes:
    """The comment, and the dead letter that it may become."""
    cause = f"no post was found by following the parent {shorten(event.parent_id)}"
    key, value, headers, _ = dead_letter(record, Rejected("no_thread", cause))
    notes = [(name, text.decode(_BYTES)) for name, text in headers or ()]
    # As other fields, these are copied by a process of release 0.2.0 too.
    optional = {AUTHOR: event.author, THREAD_COUNT: event.thread_count, **(event.totals or {})}
    comment = *event[1:5], {name: one for name, one in optional.items() if one is not None} or None
    return orjson.dumps([comment, None if key is None else key.decode(_BYTES), (value or b"").decode(_BYTES), notes])


def _dead_letter(packed: bytes) -> Message:
    _, key, value, notes = orjson.loads(packed)
    headers = [(name, text.encode(_BYTES)) for name, text in notes]
    return with_stand_in(Message(None if key is None else key.encode(_BYTES), value.encode(_BYTES), headers))
