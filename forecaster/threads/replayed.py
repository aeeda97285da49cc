"""A file's threads, each taken through the rules of `thread.py` in the order of its events' times."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.events import Event
from forecaster.events.event import SNAPSHOT
from forecaster.threads.crowd import kind_of_repeat
from forecaster.threads.event_table import EventTable
from forecaster.threads.thread import FIRST_COMMENT, Thread
from forecaster.threads.unseen import NONE, Unseen


@dataclass
class Replayed:
    """Threads are numbered as they were given, and rows as in the table."""

    start: Floats
    posted: Floats  # 1 where the post's time is known
    appeared: Floats  # when a stream would first have shown it
    post_rows: Ints  # those that gave the features; -1 for none
    last_event: float = -math.inf  # of all but the posts, whose time may be wrong
    repeats: dict[int, int] = field(default_factory=dict)  # their kinds, by row
    deletions: dict[int, float] = field(default_factory=dict)
    # From each age at which they change.
    closed: dict[int, list[tuple[float, bool]]] = field(default_factory=dict)
    unseen: dict[int, list[tuple[float, Unseen]]] = field(default_factory=dict)
    readings: dict[str, dict[int, Floats]] = field(default_factory=dict)  # by name and thread: times and totals in turn
    # A thread and a row from whose time its start or its post is not what it had seemed to be.
    revisions: list[tuple[int, int]] = field(default_factory=list)


class _Stage(NamedTuple):
    """All of a thread that later events can change, beside adding comments, from one of its rows on."""

    row: int
    time: float
    start: float
    source: int
    has_post: bool
    closed: bool
    deleted: bool
    unseen: Unseen

    @property
    def beginning(self) -> tuple[float, bool, bool]:
        return self.start, self.source == FIRST_COMMENT, self.has_post


def replay(table: EventTable, first: Ints, stop: Ints) -> Replayed:
    """Thread i has the rows from `first[i]` to `stop[i]` of a table that is sorted."""
    count, lengths = len(first), stop - first
    rows = np.arange(lengths.sum()) + np.repeat(stop - np.cumsum(lengths), lengths)
    replayed, events = (
        Replayed(np.empty(count), np.empty(count), np.empty(count), np.full(count, -1)),
        table.events(rows),
    )
    for number, (first_row, length) in enumerate(zip(first.tolist(), lengths.tolist(), strict=True)):
        stages = _replay_thread(replayed, number, enumerate(islice(events, length), first_row))
        *_, first_unseen = stages[0]
        if len(stages) > 1 or first_unseen is not NONE:  # most threads have nothing to note
            _note_stages(replayed, number, [_Stage(*stage) for stage in stages], table.times)
    replayed.last_event = table.last_time_beside_posts(rows)
    return replayed


def _replay_thread(replayed: Replayed, number: int, events: Iterator[tuple[int, Event]]) -> list[tuple[Any, ...]]:
    """Gives the fields of each of its stages. This loop takes every row of a file, so it builds no named tuple."""
    thread, stages, last_state, repeats = Thread(), [], None, 0
    readings: dict[str, array[float]] = {}
    for row, event in events:
        may_begin = event.role == SNAPSHOT and not thread.has_begun
        thread.add(event)
        unseen = thread.unseen if thread.record else NONE  # a polled thread's are in its readings
        state = thread.start, thread.source, thread.has_post, thread.closed, thread.deleted, unseen
        if state != last_state:
            stages.append((row, event.ts, *state))
            last_state = state
            if event.event_id == event.thread_id or (may_begin and thread.has_begun):
                replayed.post_rows[number] = row
        if thread.repeats > repeats:
            replayed.repeats[row] = kind_of_repeat(thread.accounts)
            repeats += 1
        if thread.readings:
            _note_readings(thread, readings)
    for name, values in readings.items():
        replayed.readings.setdefault(name, {})[number] = np.asarray(values)
    replayed.start[number], replayed.appeared[number] = thread.start, thread.appeared
    replayed.posted[number] = thread.source != FIRST_COMMENT
    return stages


def _note_readings(thread: Thread, readings: dict[str, "array[float]"]) -> None:
    """A file keeps all of them, where a thread thins them as it goes."""
    for name, series in thread.readings.items():
        values, (time, total) = readings.setdefault(name, array("d")), series.last
        if values and values[-2] == time:
            values[-1] = total
        else:
            values.extend((time, total))


def _note_stages(replayed: Replayed, number: int, stages: list[_Stage], times: Floats) -> None:
    """Ages count from the start as it was known in the end."""
    start = stages[-1].start
    is_closed, unseen = False, NONE
    for stage in stages:
        age = max(stage.time - start, 0.0)
        if stage.closed != is_closed:
            replayed.closed.setdefault(number, []).append((age, stage.closed))
        if (stage.unseen.comments, stage.unseen.until) != (unseen.comments, unseen.until):
            by_age = (
                stage.unseen._replace(until=max(stage.unseen.until - start, 0.0)) if stage.unseen.comments else NONE
            )
            replayed.unseen.setdefault(number, []).append((age, by_age))
        if stage.deleted:
            replayed.deletions.setdefault(number, stage.time)
        is_closed, unseen = stage.closed, stage.unseen

    # Only the last stage of an instant can ever be seen.
    shown = [stage for stage, later in pairwise(stages) if later.time > stage.time] + stages[-1:]
    for before, stage in pairwise(shown):
        if before.start < math.inf and before.beginning != stage.beginning:
            first_of_instant = before.row + int(times[before.row : stage.row].searchsorted(stage.time))
            replayed.revisions.append((number, first_of_instant))
