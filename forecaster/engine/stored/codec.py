"""A thread as a store holds it.

Version 4 is little-endian. Its head has the version (u8), the flags (u8), the sequence (i64) and the start (f64). From
the lowest bit, the flags are the start's source (two bits), post seen, deleted, short ages, and the stage of its sleep
(three bits). Then come the parts that it has. Each begins with its number (u8) and its length (u8; or 255, and then
u32). `parts.py` says what each one holds.

**To add a part**, give it the next number in `parts.py`, and write and read it here. A release that does not know a
number keeps that part as it is, so the version stays, and workers of both releases can run side by side. Raise the
version instead if a thread would be misread without the part, or if the part would go wrong while an earlier release
updates the rest.
"""

import math
import struct
from array import array

import numpy as np

from forecaster.common.errors import InputError
from forecaster.engine.stored import parts as part
from forecaster.engine.stored.parts import TAG_BYTES, counts_of, filter_tag, thread_of
from forecaster.engine.stored.released import read_released
from forecaster.engine.stored.short_ages import shorten
from forecaster.engine.ticks.sleep import DORMANT, RETIRED
from forecaster.engine.time.delay import NO_DELAY
from forecaster.engine.tracked import Tracked
from forecaster.model.base import Model

VERSION = 4
_HEAD = struct.Struct("<BBqd")
_SOURCE, _HAS_POST, _DELETED, _SHORT_AGES, _STAGE_SHIFT = 0b11, 4, 8, 16, 5  # the flags
_LONG, _LONG_HEAD = 255, struct.Struct("<BBI")


class Codec:
    def __init__(self, model: Model) -> None:
        self._model, self._tag = model, filter_tag(model.filter_id.encode())

    def pack(self, thread: Tracked) -> bytes:
        """A thread that will not be read for long keeps no running values, if its record gives them exactly."""
        sleep = thread.sleep
        is_idle = sleep.stage in (DORMANT, RETIRED)
        can_rebuild = not thread.observed or (is_idle and not thread.is_merged)
        short = shorten(thread.record, thread.start) if is_idle else b""
        has_plain_counts = short and counts_of(thread.record) == (thread.last_comment, thread.observed)
        parts = {
            part.AGES: short or thread.record,
            part.IDS: thread.inline_ids,
            part.ACCOUNTS: thread.accounts,
            part.FEATURES: thread.features,
            part.MARKS: thread.marks,
            part.LABELS: thread.labels,
        }
        if thread.observed and not has_plain_counts:
            parts[part.COUNTS] = part.COUNTS_FORM.pack(thread.last_comment, thread.observed)
        if not can_rebuild:
            parts[part.RUNNING] = self._tag + thread.running.tobytes()
        if sleep.published:
            parts[part.SLEEP] = array("f", (sleep.silence, *sleep.published)).tobytes()
        if thread.delay is not NO_DELAY and sleep.stage != RETIRED:
            parts[part.DELAY] = part.DELAY_FORM.pack(*thread.delay)
        if thread.repeats:
            parts[part.REPEATS] = part.U64.pack(thread.repeats)
        if thread.closed:
            parts[part.CLOSED] = part.F64.pack(thread.closed_at)
        if thread.late or thread.overtaken:
            parts[part.DISORDER] = part.DISORDER_FORM.pack(thread.late, thread.overtaken)
        if thread.bucketed:
            parts[part.BUCKETED] = part.U32.pack(thread.bucketed)
        if thread.implied:
            parts[part.IMPLIED] = part.IMPLIED_FORM.pack(*thread.unseen)
        if thread.hints:
            parts[part.HINTS] = b"".join(part.HINT_FORM.pack(*hint) for hint in thread.hints)
        if thread.readings or thread.looked > -math.inf:
            parts[part.READINGS] = part.packed_readings(thread)
        if thread.visibility_at > -math.inf:
            parts[part.VISIBILITY] = part.VISIBILITY_FORM.pack(thread.visibility_at, thread.hidden)
        is_plainly_deleted = thread.deleted and thread.deleted_at == thread.closed_at
        if thread.restored_at > -math.inf or (thread.deleted and not is_plainly_deleted):
            parts[part.DELETION] = part.DELETION_FORM.pack(thread.deleted_at, thread.restored_at)
        if thread.untitled:
            parts[part.UNTITLED] = b"\1"
        if thread.late_by:
            parts[part.LATE_BY] = part.F64.pack(thread.late_by)
        flags = thread.source | _HAS_POST * thread.has_post | _DELETED * thread.deleted
        flags |= _SHORT_AGES * bool(short) | sleep.stage << _STAGE_SHIFT
        return _HEAD.pack(VERSION, flags, thread.sequence, thread.start) + _joined(parts) + thread.later_parts

    def unpack(self, packed: bytes | None) -> Tracked:
        """Nothing gives a new thread. Running values of another filter are rebuilt from the record of ages."""
        if packed is None:
            return Tracked(running=np.zeros(self._model.width))
        thread, tag = _read(packed)
        if not thread.observed:
            thread.running = np.zeros(self._model.width)
        elif tag != self._tag or len(thread.running) != self._model.width:
            thread.rebuild(self._model)
            thread.unsaved = True
        return thread


def read_state(packed: bytes) -> Tracked:
    """The thread as it was stored. Its running values may be absent, or belong to any model."""
    return _read(packed)[0]


def has_begun(packed: bytes) -> bool:
    """False for the mere note of a closing, a deletion or votes, where nothing else has come."""
    start = _HEAD.unpack_from(packed)[-1] if packed[0] == VERSION else read_state(packed).start
    return bool(start < math.inf)


def _joined(parts: dict[int, bytes]) -> bytes:
    joined = b""
    for number, content in parts.items():
        if content:
            length = len(content)
            joined += (bytes((number, length)) if length < _LONG else _LONG_HEAD.pack(number, _LONG, length)) + content
    return joined


def _read(packed: bytes) -> tuple[Tracked, bytes]:
    """The thread, and the tag of the filter that its running values belong to."""
    if packed[0] > VERSION:
        raise InputError(
            f"a thread's state has version {packed[0]} and this release reads up to {VERSION}; it is left as it is. "
            "Run the newer release, or use another --group"
        )
    thread, tag = read_released(packed) if packed[0] < VERSION else _read_current(packed)
    if thread.deleted and thread.deleted_at == -math.inf:
        thread.deleted_at = thread.closed_at
    return thread, tag


def _read_current(packed: bytes) -> tuple[Tracked, bytes]:
    _, flags, sequence, start = _HEAD.unpack_from(packed)
    parts, end, size = {}, _HEAD.size, len(packed)
    while end < size:
        number, length, first = packed[end], packed[end + 1], end + 2
        if length == _LONG:
            length, first = _LONG_HEAD.unpack_from(packed, end)[-1], end + _LONG_HEAD.size
        end = first + length
        parts[number] = packed[first:end]
    tag = parts.get(part.RUNNING, b"")[:TAG_BYTES]
    thread = thread_of(start, flags & _SOURCE, parts, bool(flags & _SHORT_AGES))
    thread.sequence, thread.sleep.stage = sequence, flags >> _STAGE_SHIFT
    thread.has_post, thread.deleted = bool(flags & _HAS_POST), bool(flags & _DELETED)
    if parts:
        thread.later_parts = _joined(parts)
    return thread, tag
