"""The forecasts that are published. `schemas/` holds their JSON Schema."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

SCHEMA = 1
_Array = NDArray[np.float64]
_UNOBSERVED = b',"observed_at":%s,"estimated":%s'
# The end of a service's message, by whether the thread has retired.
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
    gap: float = 0.0  # of a polled thread, the time since its last snapshot


class Layout:
    """The horizons and intervals that each forecast holds."""

    def __init__(self, horizons: Sequence[float], intervals: Sequence[float], extra: Iterable[float] = ()) -> None:
        """`extra` names further quantiles to compute, which stay out of the message."""
        self.horizons, self.levels = tuple(horizons), tuple(intervals)
        ends = {repr(level): _ends_of(level) for level in intervals}
        self.probabilities = tuple(sorted({0.5, *extra, *(end for pair in ends.values() for end in pair)}))
        position = self.probabilities.index
        self.median = position(0.5)
        self.intervals = [(name, position(low), position(high)) for name, (low, high) in ends.items()]
        self._template = _template(self.horizons, list(ends))
        self._shown = [self.median, *(end for _, *pair in self.intervals for end in pair)]

    def render(
        self,
        model: str,
        headings: Sequence[Heading],
        mean: _Array,
        p_no_new: _Array,
        quantiles: _Array,
        unobserved: _Array,
    ) -> list[bytes]:
        """One JSON object per heading, from forecasts of new comments. What is unbounded is written as null.

        Printing numbers by the column into a template is many times faster than building a dict per message.
        """
        ids, as_of, age, observed, triggers, posted, closed, sequences, retired, gaps = zip(*headings, strict=True)
        seen = np.array(observed)
        columns = [
            b"\n".join(map(orjson.dumps, ids)),
            _numerals(np.array([as_of, age], float)),
            _numerals(seen),
            "\n".join(triggers).encode(),
            b"\n".join([b"post" if known else b"inferred" for known in posted]),
            b"\n".join([model.encode()] * len(ids)),
        ]
        means = (mean.T + seen).round(9)
        totals = quantiles.transpose(1, 2, 0).take(self._shown, axis=1) + seen
        counts = np.where(totals < math.inf, totals, -1).astype(np.int64)
        for index in range(len(self.horizons)):
            with_nulls = _numerals(counts[index]).replace(b"-1", b"null")
            columns += [_numerals(means[index]), with_nulls, _numerals(p_no_new[:, index])]
        notes = [b',"closed":true' if flag else b"" for flag in closed]
        for row in np.flatnonzero(gaps).tolist() if any(gaps) else ():
            estimated = round(observed[row] + float(unobserved[row]), 9)
            notes[row] += _UNOBSERVED % (orjson.dumps(round(as_of[row] - gaps[row], 6)), orjson.dumps(estimated))
        columns.append(b"\n".join(notes))
        streamed = zip(sequences, retired, strict=True)
        columns.append(b"\n".join([b"" if at is None else _STREAMED[ended] % at for at, ended in streamed]))
        return _filled(self._template, b"\n".join(columns).split(b"\n"), len(ids))


def _ends_of(level: float) -> tuple[float, float]:
    """The probabilities at the ends of a central interval."""
    return round((1 - level) / 2, 12), round((1 + level) / 2, 12)


def _numerals(values: NDArray[Any]) -> bytes:
    """Each number as JSON writes it, one a line."""
    return orjson.dumps(values.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b",", b"\n")


def _filled(template: Sequence[bytes], cells: list[bytes], rows: int) -> list[bytes]:
    """For each row, the template's pieces with a cell between each two. The `cells` come column after column."""
    row = [part for piece in template for part in (b"", piece)][1:]
    parts = row * rows
    for column in range(len(template) - 1):
        parts[2 * column + 1 :: len(row)] = cells[column * rows : (column + 1) * rows]
    return b"".join(parts).split(b"\n")[:-1]


def _template(horizons: Sequence[float], intervals: Sequence[str]) -> list[bytes]:
    """A message and its line's end, cut at each place for a value."""
    ranges = ",".join(f'"{name}":[?,?]' for name in intervals)
    body = f'"mean":?,"median":?,"intervals":{{{ranges}}},"p_no_new":?'
    each = ",".join(f'{{"seconds":{orjson.dumps(seconds).decode()},{body}}}' for seconds in horizons)
    head = '"thread_id":?,"as_of":?,"age":?,"observed":?,"trigger":"?","origin":"?","model":"?"'
    return f'{{"schema":{SCHEMA},{head},"horizons":[{each}]??}}\n'.encode().split(b"?")
