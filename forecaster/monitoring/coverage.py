"""Live calibration: a sample of forecasts waits in Redis, and is scored once the events up to its horizon have come.

A waiting check is a JSON array: thread id, as_of, horizon, observed, the median of new comments, and per interval its
name and both ends in new comments.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import orjson

from forecaster.compiled import Floats
from forecaster.durations import format_duration
from forecaster.learning.scores import pinball
from forecaster.messages import Heading, Layout
from forecaster.model.thread import Thread
from forecaster.monitoring.metrics import Metrics

MOST_WAITING = 20_000  # per partition; sampling pauses while that many wait
_GOLDEN = (math.sqrt(5) - 1) / 2


def sampled(headings: Sequence[Heading], share: float) -> list[int]:
    """The rows of an even sample, which a redelivered record falls into again."""
    return [row for row, one in enumerate(headings) if (one.sequence or 0) * _GOLDEN % 1 < share and not one.closed]


def checks_of(heading: Heading, layout: Layout, quantiles: Floats) -> Iterator[tuple[float, bytes]]:
    """A forecast's checks, each with the time at which it falls due."""
    for horizon, ladder in zip(layout.horizons, quantiles.tolist(), strict=True):
        if horizon < math.inf and ladder[-1] < math.inf:
            intervals = [(name, ladder[low], ladder[high]) for name, low, high in layout.intervals]
            check = heading.thread_id, heading.as_of, horizon, heading.observed, ladder[layout.median], intervals
            yield heading.as_of + horizon, orjson.dumps(check)


def thread_of(check: bytes) -> str:
    return str(orjson.loads(check)[0])


def score(checks: Sequence[bytes], threads: Mapping[str, Thread], metrics: Metrics) -> None:
    for check in checks:
        thread_id, as_of, horizon, observed, median, intervals = orjson.loads(check)
        thread = threads[thread_id]
        if thread.start > as_of and thread.observed <= observed:
            continue  # the state expired before the horizon passed
        comments = thread.comments()
        new = max(thread.observed - comments[comments[:, 0] > as_of + horizon - thread.start, 2].sum() - observed, 0)
        label, ladder = format_duration(horizon), {0.5: median}
        for name, low, high in intervals:
            metrics.coverage.labels(label, name, "below" if new < low else "above" if new > high else "inside").inc()
            ladder |= {(1 - float(name)) / 2: low, (1 + float(name)) / 2: high}
        metrics.scored.labels(label).inc()
        loss = pinball(np.log1p([list(ladder.values())]), np.log1p([new]), np.array(list(ladder)))
        metrics.pinball.labels(label).inc(loss)
