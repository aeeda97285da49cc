"""Live calibration: scoring the sampled forecasts of `engine/checks.py` against what came."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import orjson

from forecaster.common.compiled import Floats
from forecaster.common.durations import format_duration
from forecaster.events.event import THREAD_COUNT
from forecaster.learning.scores import pinball
from forecaster.monitoring.metrics import Metrics
from forecaster.threads import ages
from forecaster.threads.readings.outcomes import counts_at
from forecaster.threads.readings.table import Readings
from forecaster.threads.thread import Thread

_RNG = np.random.default_rng(0)


def score(checks: Sequence[bytes], threads: Mapping[str, Thread], metrics: Metrics) -> None:
    """Checks from before a change of options may have other intervals, so they are scored by kind."""
    kinds = defaultdict(list)
    for check in checks:
        thread_id, as_of, horizon, observed, median, intervals = orjson.loads(check)
        thread = threads[thread_id]
        has_expired = thread.start > as_of and thread.observed <= observed  # its state, before the horizon passed
        if not has_expired and not math.isnan(count := _count_by(thread, as_of + horizon, horizon)):
            names, lows, highs = zip(*intervals, strict=True) if intervals else ((), (), ())
            new = max(count - observed, 0)
            kinds[horizon, names].append((new, median, *lows, *highs))
    for (horizon, names), rows in kinds.items():
        table = np.array(rows)
        _score_kind(format_duration(horizon), names, table[:, 0], table[:, 1:], metrics)


def _score_kind(horizon: str, names: Sequence[str], new: Floats, quantiles: Floats, metrics: Metrics) -> None:
    """The columns of `quantiles` are the median, each named interval's lower end, and each one's upper end."""
    lows, highs = np.split(quantiles[:, 1:].T, 2)
    for name, low, high in zip(names, lows, highs, strict=True):
        below, above = int((new < low).sum()), int((new > high).sum())
        for outcome, count in (("below", below), ("above", above), ("inside", len(new) - below - above)):
            metrics.note_checks(horizon, name, outcome, count)
    levels = np.array(names, float)
    probabilities = np.concatenate([[0.5], (1 - levels) / 2, (1 + levels) / 2])
    metrics.scored.labels(horizon).inc(len(new))
    metrics.pinball.labels(horizon).inc(len(new) * pinball(np.log1p(quantiles), np.log1p(new), probabilities))


def _count_by(thread: Thread, time: float, horizon: float) -> float:
    """NaN for a polled thread that had no snapshot near that time."""
    if thread.is_polled:
        counts = Readings.of([thread.readings[THREAD_COUNT].readings()], np.array([thread.start]))
        return float(counts_at(counts, np.array([time - thread.start]), horizon, _RNG)[0])
    later = ages.count_between(thread.record, time, thread.last_written) if thread.last_written > time else 0
    return thread.observed - later
