"""Threads as earlier releases stored them. Each is written in today's version when it next changes.

Version 1 knew only its last 500 ids, so repeats of earlier ones still count.
"""

import math
import struct
from io import BytesIO

import numpy as np

from forecaster.engine.stored.parts import PUBLISHED, RUNNING, TAG_BYTES, filter_tag, floats_of, thread_of
from forecaster.engine.ticks.sleep import CONTENDING, PARKED, RETIRED
from forecaster.engine.tracked import Tracked
from forecaster.threads.hints import Hint
from forecaster.threads.thread import POST, THREAD_TS

# Version, flags, a bit for each part that is present, sequence and start. The parts follow in the order of their
# numbers, each with its length before it (u8; or 255, and then u16).
_HEAD_3 = struct.Struct("<BBHqd")
_SOURCE, _HAS_POST, _RETIRED, _DELETED, _PARKED, _SHORT_AGES = 0b11, 4, 8, 16, 32, 64
_LONG, _U16 = 255, struct.Struct("<H")
_USUAL_FIRST_TICK = 120.0
# Version, retired, the filter's tag and sequence; start, source, last comment, observed, late, overtaken, bucketed and
# the time of closing; then seven lengths.
_HEAD_2 = struct.Struct("<BB6sq dBdQHBId 7H")
# Version, source of the start, retired, model id, start, last comment, observed, sequence, then three lengths.
_HEAD_1 = struct.Struct("<BB?12sddQqHHH")


def read_released(packed: bytes) -> tuple[Tracked, bytes]:
    """The thread, and the tag of the filter that its running values belong to."""
    thread, tag = {1: _read_version_1, 2: _read_version_2, 3: _read_version_3}[packed[0]](packed)
    thread.has_post |= thread.source == POST
    if thread.source == THREAD_TS:  # they do not say which comment gave it, so it stands before any other
        thread.hints = (Hint(-math.inf, thread.start),)
    return thread, tag


def _read_version_3(packed: bytes) -> tuple[Tracked, bytes]:
    _, flags, present, sequence, start = _HEAD_3.unpack_from(packed)
    parts, reader = {}, BytesIO(packed[_HEAD_3.size :])
    for number in range(present.bit_length()):
        if present >> number & 1:
            [length] = reader.read(1)
            parts[number] = reader.read(_U16.unpack(reader.read(_U16.size))[0] if length == _LONG else length)
    tag = parts.get(RUNNING, b"")[:TAG_BYTES]
    thread = thread_of(start, flags & _SOURCE, parts, bool(flags & _SHORT_AGES))
    thread.sequence, thread.has_post, thread.deleted = sequence, bool(flags & _HAS_POST), bool(flags & _DELETED)
    if published := parts.get(PUBLISHED):
        # It has the number of its last tick. If --first-tick was another, a tick is repeated or skipped, once.
        (ticks,), thread.sleep.published = _U16.unpack_from(published), floats_of(published[_U16.size :])
        thread.sleep.silence = _USUAL_FIRST_TICK * 2.0 ** (ticks - 1) if ticks else 0.0
        thread.sleep.stage = PARKED if flags & _PARKED else CONTENDING
    if flags & _RETIRED:
        thread.sleep.stage = RETIRED
    return thread, tag


def _read_version_2(packed: bytes) -> tuple[Tracked, bytes]:
    head = _HEAD_2.unpack_from(packed)
    _, retired, tag, sequence, start, source, last, observed, late, overtaken, bucketed, closed_at = head[:-7]
    running, record, ids, features, marks, labels, published = map(BytesIO(packed[_HEAD_2.size :]).read, head[-7:])
    thread = Tracked(start, source, last, observed, overtaken, running=np.frombuffer(bytearray(running)), late=late)
    thread.bucketed, thread.closed_at, thread.record, thread.inline_ids = bucketed, closed_at, record, ids
    thread.features, thread.marks, thread.labels, thread.sequence = features, marks, labels, sequence
    thread.sleep.published = floats_of(published)
    if retired:
        thread.sleep.stage = RETIRED
    return thread, tag


def _read_version_1(packed: bytes) -> tuple[Tracked, bytes]:
    _, source, retired, model_id, start, last, observed, sequence, *lengths = _HEAD_1.unpack_from(packed)
    running, record, ids, marks = map(BytesIO(packed[_HEAD_1.size :]).read, [*lengths, -1])
    thread = Tracked(start, source, last, observed, running=np.frombuffer(bytearray(running)))
    thread.record, thread.inline_ids, thread.marks, thread.sequence = record, ids, marks, sequence
    if retired:
        thread.sleep.stage = RETIRED
    return thread, filter_tag(model_id.rstrip())
