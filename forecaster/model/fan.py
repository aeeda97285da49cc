"""One past thread with its forecast along a path of horizons, for a chart."""

from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.model.base import Model
from forecaster.model.forecast import forecast
from forecaster.model.predict import moments_at
from forecaster.threads.corpus import Corpus

LEVELS = (0.95, 0.8, 0.5)
_QUANTILES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


class Fan(NamedTuple):
    """Total comments, by thread age."""

    ages: Floats
    median: Floats
    bands: list[tuple[Floats, Floats]]  # the ends of each of `LEVELS`
    actual_ages: Floats  # as far as the thread was watched, and no further than the forecast
    actual: Floats


def fan_of(model: Model, corpus: Corpus, thread: int, age: float, horizon: float) -> Fan:
    lags = horizon * np.linspace(0, 1, 17) ** 2  # closer together at first, where the forecast bends most
    [(_, moments, observed)] = moments_at(model, corpus, np.array([thread]), np.array([age]))
    new = forecast(model, moments, lags[1:].tolist(), _QUANTILES).quantiles[0]
    totals = observed[0] + np.vstack([np.zeros(len(_QUANTILES)), new]).T  # by quantile and lag
    bands = [(totals[band], totals[-1 - band]) for band in range(len(LEVELS))]
    known_until = max(corpus.watched[thread], age)
    ages = np.linspace(0, min(age + horizon, known_until), 400)
    actual = corpus.observed(np.full(len(ages), thread), ages).astype(float)
    return Fan(age + lags, totals[_QUANTILES.index(0.5)], bands, ages, actual)
