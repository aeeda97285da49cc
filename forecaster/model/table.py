"""Forecasts as columns, with one row for each thread, age and horizon."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecaster.model.asked import Asked
from forecaster.model.messages import Layout
from forecaster.model.predict import Timeline, predictions

Columns = dict[str, NDArray[Any]]
# What a spreadsheet would run, or would take for its own mark of text. A negative number is harmless.
_FORMULA = re.compile(r"(?!-[0-9]+\Z)(?:\s*[=+\-@＝＋－＠]|[\t\r\n'])")
_ROWS_AT_ONCE = 10_000


def columns_of(models: Timeline, asked: Asked, layout: Layout, with_times: bool = False) -> Columns:
    """Counts are totals. They are integers, unless one in the column is unbounded, or is NaN for want of a forecast."""
    count, horizons = len(asked.ids), len(layout.horizons)
    ages, observed = np.full((2, count), np.nan)
    mean, p_no_new = np.full((2, count, horizons), np.nan)
    quantiles = np.full((count, horizons, len(layout.probabilities)), np.nan)
    for rows, _, headings, numbers in predictions(models, asked, layout):
        ages[rows], observed[rows] = [one.age for one in headings], [one.observed for one in headings]
        mean[rows], p_no_new[rows], quantiles[rows], _ = numbers

    columns: Columns = {"thread_id": np.array(asked.ids, object)} | ({"as_of": asked.times} if with_times else {})
    columns |= {"age": ages, "observed": _whole(observed)}
    columns = {name: values.repeat(horizons) for name, values in columns.items()}
    columns["horizon"] = np.tile(layout.horizons, count)
    columns["mean"] = (mean + observed[:, None]).ravel().round(9)
    return columns | quantile_columns(quantiles + observed[:, None, None], layout) | {"p_no_new": p_no_new.ravel()}


def quantile_columns(totals: NDArray[Any], layout: Layout) -> Columns:
    """The median and the ends of each interval. The last axis of `totals` is that of the layout's probabilities."""
    places = {"median": layout.median}
    for level, low, high in layout.intervals:
        places |= {f"lower_{100 * float(level):g}": low, f"upper_{100 * float(level):g}": high}
    return {name: _whole(totals[..., place].ravel()) for name, place in places.items()}


def _whole(counts: NDArray[Any]) -> NDArray[Any]:
    return counts.astype(np.int64) if np.isfinite(counts).all() else counts


def as_csv(columns: Mapping[str, NDArray[Any]]) -> Iterator[bytes]:
    """An id that a spreadsheet would take for a formula gets an apostrophe in front. NaN is an empty cell."""
    yield _lines([list(columns)])
    for first in range(0, len(columns["thread_id"]), _ROWS_AT_ONCE):
        ids, *rest = (_cells(values[first : first + _ROWS_AT_ONCE]) for values in columns.values())
        safe_ids = [f"'{name}" if _FORMULA.match(name) else name for name in ids]
        yield _lines(zip(safe_ids, *rest, strict=True))


def _cells(values: NDArray[Any]) -> list[Any]:
    is_missing = values != values
    return (np.where(is_missing, np.array(None), values) if is_missing.any() else values).tolist()  # type: ignore[no-any-return]


def _lines(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
