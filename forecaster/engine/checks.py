"""A sample of forecasts waits in the store until the events up to its horizon have come. `monitoring` then scores it.

A waiting check is a JSON array: thread id, as_of, horizon, observed, the median of new comments, and per interval its
name and both ends in new comments.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import orjson

from forecaster.common.compiled import Floats
from forecaster.model.messages import Heading, Layout
from forecaster.threads.readings.outcomes import NEAR

MOST_WAITING = 20_000  # per partition. Each horizon has an equal share, so a long one cannot crowd out the others
_GOLDEN = (math.sqrt(5) - 1) / 2


def sampled(headings: Sequence[Heading], rows: Sequence[int], share: float) -> list[int]:
    """An even sample of the rows, which a redelivered record falls into again."""
    return [row for row in rows if (headings[row].sequence or 0) * _GOLDEN % 1 < share]


def checks_of(
    heading: Heading, layout: Layout, quantiles: Floats, waiting: Counter[float], is_polled: bool
) -> Iterator[tuple[float, bytes]]:
    """A forecast's checks, each with the time at which it falls due. They are added to those `waiting`, by horizon.

    A polled thread's must also wait for a snapshot from after the horizon.
    """
    for horizon, ladder in zip(layout.horizons, quantiles.tolist(), strict=True):
        has_room = waiting[horizon] < MOST_WAITING / len(layout.horizons)
        if has_room and horizon < math.inf and ladder[-1] < math.inf:
            waiting[horizon] += 1
            intervals = [(name, ladder[low], ladder[high]) for name, low, high in layout.intervals]
            check = heading.thread_id, heading.as_of, horizon, heading.observed, ladder[layout.median], intervals
            yield heading.as_of + horizon * (1 + NEAR * is_polled), orjson.dumps(check)


def horizon_of_check(check: str) -> float:
    return float(orjson.loads(check)[2])


def thread_of_check(check: bytes) -> str:
    return str(orjson.loads(check)[0])
