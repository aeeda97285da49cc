"""What is published: forecasts and alerts. `schemas/` holds their JSON Schemas."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

SCHEMA = 1


class Heading(NamedTuple):
    """Which thread a forecast is for, and when."""

    thread_id: str
    as_of: float
    age: float
    observed: int
    trigger: str
    posted: bool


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

    def render(
        self,
        model: str,
        headings: Sequence[Heading],
        mean: NDArray[np.float64],
        p_no_new: NDArray[np.float64],
        quantiles: NDArray[np.float64],
        extras: Sequence[dict[str, Any]] | None = None,
    ) -> list[bytes]:
        """One JSON object per heading, from forecasts of new comments. orjson writes infinity as null."""
        observed = np.array([heading.observed for heading in headings])[:, None]
        bounded = quantiles < math.inf
        totals = np.where(bounded, quantiles, 0).astype(np.int64) + observed[:, :, None]
        counts = (totals if bounded.all() else np.where(bounded, totals.astype(object), math.inf)).tolist()
        rows = zip(headings, (mean + observed).round(9).tolist(), p_no_new.tolist(), counts, strict=True)
        messages = []
        for row, ((thread_id, as_of, age, seen, trigger, posted), means, chances, ladders) in enumerate(rows):
            message = {
                "schema": SCHEMA,
                "thread_id": thread_id,
                "as_of": as_of,
                "age": age,
                "observed": seen,
                "trigger": trigger,
                "origin": "post" if posted else "inferred",
                "model": model,
                "horizons": [
                    {
                        "seconds": seconds,
                        "mean": total,
                        "median": ladder[self.median],
                        "intervals": {name: (ladder[low], ladder[high]) for name, low, high in self.intervals},
                        "p_no_new": chance,
                    }
                    for seconds, total, chance, ladder in zip(self.horizons, means, chances, ladders, strict=True)
                ],
            }
            if extras:
                message.update(extras[row])
            messages.append(orjson.dumps(message))
        return messages


def alert(rule: str, heading: Heading, details: dict[str, Any], forecast: bytes) -> bytes:
    """The id depends on the rule's name and the thread alone, so a redelivery repeats it."""
    identity = hashlib.sha256(orjson.dumps([rule, heading.thread_id])).hexdigest()[:24]
    about = {"schema": SCHEMA, "alert_id": identity, "rule": rule, "thread_id": heading.thread_id}
    return orjson.dumps({**about, "as_of": heading.as_of, **details, "forecast": orjson.Fragment(forecast)})
