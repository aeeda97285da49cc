"""What is published: forecasts and alerts. `schemas/` holds their JSON Schemas."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

SCHEMA = 1
_Array = NDArray[np.float64]
_STREAMED = {False: b',"sequence":%d,"retired":false', True: b',"sequence":%d,"retired":true'}


class Heading(NamedTuple):
    """Which thread a forecast is for, and when."""

    thread_id: str
    as_of: float
    age: float
    observed: int
    trigger: str
    posted: bool
    closed: bool = False
    sequence: int | None = None  # this and `retired` belong to the service alone
    retired: bool = False


class Layout:
    """The horizons and intervals that each forecast holds."""

    def __init__(self, horizons: Sequence[float], intervals: Sequence[float], extra: Iterable[float] = ()) -> None:
        """`extra` names further quantiles to compute, which stay out of the message."""
        self.horizons, self.levels = tuple(horizons), tuple(intervals)
        ends = {repr(level): (round((1 - level) / 2, 12), round((1 + level) / 2, 12)) for level in intervals}
        self.probabilities = tuple(sorted({0.5, *extra, *(end for pair in ends.values() for end in pair)}))
        position = self.probabilities.index
        self.median = position(0.5)
        self.intervals = [(name, position(low), position(high)) for name, (low, high) in ends.items()]
        self._template = _template(self.horizons, list(ends))
        self._shown = [self.median, *(end for _, *pair in self.intervals for end in pair)]

    def render(
        self, model: str, headings: Sequence[Heading], mean: _Array, p_no_new: _Array, quantiles: _Array
    ) -> list[bytes]:
        """One JSON object per heading, from forecasts of new comments. What is unbounded is written as null.

        Printing numbers by the column into a template is several times faster than building a dict per message.
        """
        ids, as_of, age, observed, triggers, posted, closed, sequences, retired = zip(*headings, strict=True)
        seen = np.array(observed)
        columns: list[Iterable[object]] = [
            list(map(orjson.dumps, ids)),
            numerals(np.array(as_of)),
            numerals(np.array(age)),
            observed,
            map(str.encode, triggers),
            [b"post" if known else b"inferred" for known in posted],
            [model.encode()] * len(ids),
        ]
        for index in range(len(self.horizons)):
            columns.append(numerals((mean[:, index] + seen).round(9)))
            columns += _whole_numerals(quantiles[:, index, self._shown].T + seen)
            columns.append(numerals(p_no_new[:, index]))
        columns.append([b',"closed":true' if flag else b"" for flag in closed])
        columns.append(
            [b"" if at is None else _STREAMED[ended] % at for at, ended in zip(sequences, retired, strict=True)]
        )
        return [self._template % row for row in zip(*columns, strict=True)]


def numerals(values: _Array) -> list[bytes]:
    """Each number as JSON writes it."""
    return orjson.dumps(values.tolist())[1:-1].split(b",") if values.size else []


def _whole_numerals(rows: _Array) -> list[list[bytes]]:
    counts = np.where(rows < math.inf, rows, -1).astype(np.int64).ravel()
    flat = orjson.dumps(counts, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b"-1", b"null").split(b",")
    return [flat[first : first + rows.shape[1]] for first in range(0, len(flat), rows.shape[1])]


def _template(horizons: Sequence[float], intervals: Sequence[str]) -> bytes:
    ranges = ",".join(f'"{name}":[%b,%b]' for name in intervals)
    body = f'"mean":%b,"median":%b,"intervals":{{{ranges}}},"p_no_new":%b'
    each = ",".join(f'{{"seconds":{orjson.dumps(seconds).decode()},{body}}}' for seconds in horizons)
    head = '"thread_id":%b,"as_of":%b,"age":%b,"observed":%d,"trigger":"%b","origin":"%b","model":"%b"'
    return f'{{"schema":{SCHEMA},{head},"horizons":[{each}]%b%b}}'.encode()


def alert(rule: str, heading: Heading, details: dict[str, Any], forecast: bytes) -> bytes:
    """The id depends on the rule's name and the thread alone, so a redelivery repeats it."""
    identity = hashlib.sha256(orjson.dumps([rule, heading.thread_id])).hexdigest()[:24]
    about = {"schema": SCHEMA, "alert_id": identity, "rule": rule, "thread_id": heading.thread_id}
    return orjson.dumps({**about, "as_of": heading.as_of, **details, "forecast": orjson.Fragment(forecast)})
