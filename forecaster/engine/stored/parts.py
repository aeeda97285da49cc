"""The parts of a stored thread, by their numbers. A thread has only those that are not empty."""

import struct
from array import array
from hashlib import blake2b

import numpy as np

from forecaster.engine.stored.short_ages import lengthen
from forecaster.engine.time.delay import Delay
from forecaster.engine.tracked import Tracked
from forecaster.threads import ages
from forecaster.threads.hints import Hint
from forecaster.threads.readings.series import Series
from forecaster.threads.unseen import Unseen

U32, U64, F64 = struct.Struct("<I"), struct.Struct("<Q"), struct.Struct("<d")
TAG_BYTES = 6

# The last comment's time and the count. It is left out if the short ages give both.
COUNTS, COUNTS_FORM = 0, struct.Struct("<dQ")
# The filter's tag, and then an f64 for each value. They are rebuilt from the ages if they are absent or have another
# tag. The tag depends on the model's classes alone.
RUNNING = 1
# The record of `threads/ages.py`. A thread that is not about to be read has the form of `short_ages.py` instead, where
# that loses nothing.
AGES = 2
IDS = 3  # of the first 500 comments, as BLAKE2b hashes of 6 bytes
ACCOUNTS = 4  # see `threads/crowd.py`
PUBLISHED = 5  # only in version 3, where it stands for SLEEP
FEATURES = 6  # of the post, with the hashed words of its title; see `events/features.py`
MARKS = 7  # see `alerts/marks.py`
LABELS = 8  # a JSON object of the post's fields that are shown as text: see `labels.py`
REPEATS = 9  # the comments that were no evidence of a crowd (u64)
CLOSED = 10  # the time (f64)
DISORDER, DISORDER_FORM = 11, struct.Struct("<HB")  # late comments, and those in a row that came far behind the newest
BUCKETED = 12  # how many further ids are kept beside the thread (u32)
IMPLIED, IMPLIED_FORM = 13, struct.Struct("<IdI")  # the fields of `threads/unseen.py`
SLEEP = 14  # the silence, and then what was published (f32 each); see `ticks/sleep.py`
HINTS, HINT_FORM = 15, struct.Struct("<dd")  # one after another; see `threads/hints.py`
DELAY, DELAY_FORM = 16, struct.Struct("<fff")  # the fields of `time/delay.py`
# The time of the last snapshot or vote (f64), and then each series of `threads/readings`: this head, its name in UTF-8,
# and its times and totals (f64 each).
READINGS, SERIES_HEAD = 17, struct.Struct("<BId")  # the bytes of the name and of the readings, and `stated_at`
VISIBILITY, VISIBILITY_FORM = 18, struct.Struct("<d?")  # when it was last stated, and whether the thread is hidden
LATE_BY = 19  # the age from which the running values count (f64); see `threads/late_start.py`
# When it was last deleted and last restored. It is left out for a thread that has only been deleted, as it closed.
DELETION, DELETION_FORM = 20, struct.Struct("<dd")
UNTITLED = 21  # one byte, of no meaning


def thread_of(start: float, source: int, parts: dict[int, bytes], has_short_ages: bool) -> Tracked:
    """It takes the parts that it knows out of `parts`."""
    take = parts.pop
    record = take(AGES, b"")
    thread = Tracked(start, source, running=np.frombuffer(bytearray(take(RUNNING, b"")[TAG_BYTES:])))
    thread.record = lengthen(record, start) if has_short_ages else record
    thread.inline_ids, thread.accounts = take(IDS, b""), take(ACCOUNTS, b"")
    thread.features, thread.marks, thread.labels = take(FEATURES, b""), take(MARKS, b""), take(LABELS, b"")
    if COUNTS in parts:
        thread.last_comment, thread.observed = COUNTS_FORM.unpack(take(COUNTS))
    elif record:
        thread.last_comment, thread.observed = counts_of(thread.record)
    if sleep := take(SLEEP, b""):
        thread.sleep.silence, *thread.sleep.published = floats_of(sleep)
    if not parts:  # as in most threads
        return thread
    if READINGS in parts:
        thread.looked, thread.readings = _readings_of(take(READINGS))
    if VISIBILITY in parts:
        thread.visibility_at, thread.hidden = VISIBILITY_FORM.unpack(take(VISIBILITY))
    if DELETION in parts:
        thread.deleted_at, thread.restored_at = DELETION_FORM.unpack(take(DELETION))
    thread.untitled = bool(take(UNTITLED, b""))
    if LATE_BY in parts:
        (thread.late_by,) = F64.unpack(take(LATE_BY))
    if DELAY in parts:
        thread.delay = Delay(*DELAY_FORM.unpack(take(DELAY)))
    if REPEATS in parts:
        (thread.repeats,) = U64.unpack(take(REPEATS))
    if CLOSED in parts:
        (thread.closed_at,) = F64.unpack(take(CLOSED))
    if DISORDER in parts:
        thread.late, thread.overtaken = DISORDER_FORM.unpack(take(DISORDER))
    if BUCKETED in parts:
        (thread.bucketed,) = U32.unpack(take(BUCKETED))
    if IMPLIED in parts:
        thread.unseen = Unseen(*IMPLIED_FORM.unpack(take(IMPLIED)))
    if HINTS in parts:
        thread.hints = tuple(map(Hint._make, HINT_FORM.iter_unpack(take(HINTS))))
    return thread


def packed_readings(thread: Tracked) -> bytes:
    packed = F64.pack(thread.looked)
    for name, series in thread.readings.items():
        text, readings = name.encode(), series.thinned().packed
        packed += SERIES_HEAD.pack(len(text), len(readings), series.stated_at) + text + readings
    return packed


def _readings_of(packed: bytes) -> tuple[float, dict[str, Series]]:
    readings, end = {}, F64.size
    while end < len(packed):
        name_bytes, series_bytes, stated_at = SERIES_HEAD.unpack_from(packed, end)
        first = end + SERIES_HEAD.size + name_bytes
        end = first + series_bytes
        readings[packed[first - name_bytes : first].decode()] = Series(packed[first:end], stated_at)
    return F64.unpack_from(packed)[0], readings


def counts_of(record: bytes) -> tuple[float, int]:
    """The last comment's time and the count, as they are in a thread with nothing merged, implied or misdated."""
    return max(ages.groups_of(record))[0], ages.group_count(record)


def floats_of(packed: bytes) -> list[float]:
    return array("f", packed).tolist()


def filter_tag(filter_id: bytes) -> bytes:
    return blake2b(filter_id, digest_size=TAG_BYTES).digest()
