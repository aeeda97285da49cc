"""A thread's comment times in bounded space, independent of any model.

The record is a byte string of groups. Up to `CAPACITY` comments each is its own group. Beyond that, neighbours of one
kind merge at their mean time, closest first, so the beginning and the recent past stay finest.
"""

import struct
from collections.abc import Iterable
from typing import Any

import numpy as np

from forecaster.common.compiled import Floats, compiled
from forecaster.threads.kinds import REPEAT

CAPACITY, AFTER_MERGING = 240, 200
_GROUP = struct.Struct("<dI")  # time, then a tally: count * 4 + kind, with a repeat's grade in the top three bits
_GRADE = 1 << 29
_GROUPS = np.dtype([("time", "<f8"), ("tally", "<u4")])
_MOST_PARTS = 8
# So few comments, so far ahead in seconds and in the gaps between those before them, may be misdated.
FEW_AHEAD, FAR_SECONDS, FAR_GAPS = 3, 300.0, 15.0


def with_comment(record: bytes, time: float, kind: int) -> bytes:
    record += _GROUP.pack(time, 4 + kind if kind <= REPEAT else _tally(kind, 1))
    if len(record) <= CAPACITY * _GROUP.size:
        return record
    groups = _unpack(record)
    groups = groups[np.lexsort((groups[:, 0], groups[:, 1]))]
    groups = groups[_merge(groups, groups[:, 0].min(), groups[:, 0].max())]
    merged = np.empty(len(groups), _GROUPS)
    merged["time"], merged["tally"] = groups[:, 0], _tally(groups[:, 1], groups[:, 2])
    return merged.tobytes()


def groups_of(record: bytes) -> list[tuple[float, int, int]]:
    """Each group's time, kind and count, as they stand in the record."""
    return [(time, tally % 4 + tally // _GRADE, tally % _GRADE // 4) for time, tally in _GROUP.iter_unpack(record)]


def record_of(groups: Iterable[tuple[float, int, int]]) -> bytes:
    return b"".join([_GROUP.pack(time, _tally(kind, count)) for time, kind, count in groups])


def group_count(record: bytes) -> int:
    return len(record) // _GROUP.size


def count_between(record: bytes, after: float, until: float) -> int:
    return sum(tally % _GRADE // 4 for time, tally in _GROUP.iter_unpack(record) if after < time <= until)


def earliest(record: bytes) -> float:
    return float(np.frombuffer(record, _GROUPS)["time"].min())


def comments_of(record: bytes, start: float) -> Floats:
    """(groups, 3) of thread age, kind and count, by ascending age."""
    groups = _unpack(record)
    groups = groups[np.argsort(groups[:, 0], kind="stable")]  # by time, since all before the start have one age
    groups[:, 0] = np.maximum(groups[:, 0] - start, 0)
    return groups


def far_behind(record: bytes, time: float) -> tuple[bool, float]:
    """Whether a time is the thread's newest but for a few comments far ahead of it; and the latest time of all."""
    groups = np.frombuffer(record, _GROUPS)
    later = groups["time"] > time
    latest = float(groups["time"].max())
    if not 0 < (groups["tally"][later] % _GRADE // 4).sum() <= FEW_AHEAD:
        return False, latest
    before = np.sort(groups["time"][~later])[-10:]
    gap = (time - before[0]) / (len(before) - 1) if len(before) > 1 else 0.0
    return bool(groups["time"][later].min() - time > max(FAR_SECONDS, FAR_GAPS * gap)), latest


def spread(comments: Floats) -> Floats:
    """Split each merged group evenly around its mean, as comments with one timestamp could not excite each other."""
    parts = np.minimum(comments[:, 2], _MOST_PARTS).astype(int)
    if (parts == 1).all():
        return comments
    reach = np.zeros(len(comments))
    for kind in np.unique(comments[:, 1]):
        rows = np.flatnonzero(comments[:, 1] == kind)
        gaps = np.diff(comments[rows, 0], prepend=0, append=comments[-1, 0])
        reach[rows] = np.minimum(gaps[:-1], gaps[1:])
    split = np.repeat(comments, parts, axis=0)
    group_parts = np.repeat(parts, parts)
    place_in_group = np.arange(len(split)) - np.repeat(np.cumsum(parts) - parts, parts)
    split[:, 0] += np.repeat(reach, parts) * ((place_in_group + 0.5) / group_parts - 0.5)
    split[:, 2] /= group_parts
    return split[np.argsort(split[:, 0], kind="stable")]


def _unpack(record: bytes) -> Floats:
    groups = np.frombuffer(record, _GROUPS)
    tallies = groups["tally"]
    return np.column_stack([groups["time"], tallies % 4 + tallies // _GRADE, tallies % _GRADE // 4])


def _tally(kind: Any, count: Any) -> Any:
    """Of numbers, or of arrays."""
    grade = (kind > REPEAT) * (kind - REPEAT)
    return _GRADE * grade + 4 * count + kind - grade


@compiled
def _merge(groups: Floats, first: float, last: float) -> np.ndarray:
    """Merge in place, by the least loss of variance relative to the distance from either end. Returns what is kept."""
    size = len(groups)
    kept, following, cost = np.ones(size, np.bool_), np.arange(1, size + 1), np.empty(size)
    for row in range(size):
        cost[row] = _cost(groups, row, row + 1, first, last)
    for _ in range(size - AFTER_MERGING):
        row = int(np.argmin(cost))
        other = following[row]
        groups[row, 2] += groups[other, 2]
        groups[row, 0] += (groups[other, 0] - groups[row, 0]) * groups[other, 2] / groups[row, 2]
        kept[other], cost[other], following[row] = False, np.inf, following[other]
        cost[row] = _cost(groups, row, following[row], first, last)
        before = row - 1
        while before >= 0 and not kept[before]:
            before -= 1
        if before >= 0:
            cost[before] = _cost(groups, before, row, first, last)
    return kept


@compiled
def _cost(groups: Floats, row: int, other: int, first: float, last: float) -> float:
    if other == len(groups) or groups[row, 1] != groups[other, 1]:
        return np.inf
    gap = groups[other, 0] - groups[row, 0]
    if gap <= 0:
        return 0.0
    distance = max(min(groups[other, 0] - first, last - groups[row, 0]), gap)
    return float((gap / distance) ** 2 * groups[row, 2] * groups[other, 2] / (groups[row, 2] + groups[other, 2]))
