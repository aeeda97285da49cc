"""How a thread compares with what is usual, and why its forecast is what it is.

The model is asked again and again, and is told one more thing about the thread each time. A *factor* is what that thing
did to the expected new comments. So the factors multiply to the forecast exactly, though each depends on their order.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.common.durations import DAY, HOUR
from forecaster.engine.tracked import Tracked
from forecaster.events.features import unpack_features
from forecaster.model.base import Model, Moments
from forecaster.model.forecast import chance_of_at_least, forecast, means_to_come
from forecaster.model.gaps import ANCHOR, STEPS

THROUGH_THE_WEEK = np.arange(0, 7 * DAY, 5 * HOUR)  # which meets every hour of the day
USUAL = {"low": 0.1, "median": 0.5, "high": 0.9}
TINY = 1e-12


def explanation(model: Model, thread: Tracked, moments: Moments, horizon: float) -> dict[str, Any]:
    """`moments` are those of this thread alone."""
    age = float(moments.age[0] + moments.gap.sum())
    percentile, usual = _among_such_posts(model, _post(model, moments, moments.shifts), float(moments.age[0]), thread)
    (_, _, usual_new), *steps = _steps(model, thread, moments, age, horizon)
    factors, before = [], usual_new
    for kind, name, mean in steps:
        if abs((factor := max(mean, TINY) / max(before, TINY)) - 1) > 1e-9:
            factors.append({"kind": kind, "name": name, "factor": factor})
        before = mean
    if thread.closed:
        factors, before = [{"kind": "closed", "name": "closed", "factor": 0.0}], 0.0
    return {
        "percentile": round(percentile, 6),
        "usual_count": usual,
        "seconds": horizon,
        "usual_new": usual_new,
        "factors": factors,
        "expected_new": before,
    }


def _steps(
    model: Model, thread: Tracked, moments: Moments, age: float, horizon: float
) -> Iterator[tuple[str, str, float]]:
    """What the model is told in turn, and the new comments that it then expects."""

    def expected(known: Moments) -> float:
        return float(means_to_come(model, known, [horizon]).mean())

    def unseen_post(values: Floats, titles: list[bytes]) -> Moments:
        """Nothing has been seen of it since it was posted."""
        return _post(model, moments, model.shifts(values[None], titles))._replace(gap=np.array([age]))

    own, titles = unpack_features([thread.features], model.features)
    values = np.full(len(own), np.nan)
    anytime = unseen_post(values, titles).take(np.zeros(len(THROUGH_THE_WEEK), int))
    yield "usual", "usual", expected(anytime._replace(start=anytime.start + THROUGH_THE_WEEK))
    yield "time", "time of posting", expected(unseen_post(values, titles))
    for column, name in enumerate(model.features):
        values[column] = own[column]
        yield "feature", name, expected(unseen_post(values, titles))
    without_signals = moments._replace(signals=np.full_like(moments.signals, np.nan))
    written_at = max(thread.last_written - float(moments.start[0]), 0.0)
    if thread.observed and not thread.is_polled and written_at < age:
        as_last_written = without_signals._replace(age=np.array([written_at]), gap=np.array([age - written_at]))
        yield "comments", "comments so far", expected(as_last_written)
        yield "silence", "silence since the last comment", expected(without_signals)
    else:
        yield "comments", "comments so far", expected(without_signals)
    for column, name in enumerate(model.signals if moments.signals.size else ()):
        without_signals.signals[:, column] = moments.signals[:, column]
        yield "signal", name, expected(without_signals)


def _post(model: Model, moments: Moments, shifts: Floats) -> Moments:
    """Made at the same time as the thread, and just now."""
    comments = [np.empty((0, 2))] if model.needs_ages else ()
    return Moments(np.zeros((1, model.width)), moments.start, np.zeros(1), comments, shifts=shifts)


def _among_such_posts(model: Model, post: Moments, age: float, thread: Tracked) -> tuple[float, dict[str, float]]:
    """The share of them with fewer comments at this age, ties counting half; and their usual counts.

    Each age would need tables of its own, so this lies between the two nearest of a few that are kept.
    """
    place = STEPS * math.log2(max(age, 1.0) / ANCHOR)
    ages = [ANCHOR * 2 ** (step / STEPS) for step in (math.floor(place), math.floor(place) + 1)]
    weights = np.array([1 - place % 1, place % 1])
    twice, counts = post.take(np.zeros(2, int)), np.array([thread.observed, thread.observed + 1.0])
    as_many = [chance_of_at_least(model, twice, one, counts, floor=0.0).mean() for one in ages]
    usual = weights @ forecast(model, post, ages, list(USUAL.values())).quantiles[0]
    return float(np.clip(1 - weights @ as_many, 0, 1)), dict(zip(USUAL, np.rint(usual).tolist(), strict=True))
