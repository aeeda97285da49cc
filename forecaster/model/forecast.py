"""Forecasts for a batch of threads. The service, `predict` and `backtest` all come through here."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.model.base import Model, Moments
from forecaster.model.gaps import by_gap, futures_after
from forecaster.model.messages import Heading

WORTH_THREADS = 100  # rows, from which it pays to search for quantiles in the background


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process id, since a forked child inherits the pool and not its threads."""
    return ThreadPoolExecutor(2, "invert")


class Forecasts(NamedTuple):
    """Of comments beyond those observed, by thread and horizon. Infinity stands for unbounded."""

    mean: Floats
    p_no_new: Floats
    quantiles: Floats  # and by probability
    unobserved: Floats  # by thread alone: those of the mean that are expected to have come since its last snapshot

    def to_come(self) -> "Forecasts":
        """Counted from the present, as rankings are. For a quantile that is only nearly right."""
        if not self.unobserved.any():
            return self
        mean, quantiles = self.mean - self.unobserved[:, None], self.quantiles - self.unobserved[:, None, None]
        return self._replace(mean=mean.clip(0).round(9), quantiles=quantiles.clip(0).round())

    def without_growth(self, headings: Sequence[Heading]) -> "Forecasts":
        """For the threads that are closed, in place."""
        if closed := [row for row, heading in enumerate(headings) if heading.closed]:
            self.mean[closed], self.p_no_new[closed], self.quantiles[closed], self.unobserved[closed] = 0, 1, 0, 0
        return self


class Pending:
    """Forecasts under way: other threads search for a large batch's quantiles while the caller gets on with Python."""

    def __init__(self, model: Model, moments: Moments, horizons: Sequence[float], probabilities: Sequence[float]):
        levels, shape = np.array(probabilities), (len(moments.age), len(horizons))
        self._mean, self._p_no_new = np.empty((2, *shape))
        self._quantiles, self._unobserved = np.empty((*shape, len(levels))), np.empty(len(moments.age))
        self._searches = []
        for rows, some, gap in by_gap(moments):
            self._unobserved[rows], futures = futures_after(model, some, gap, horizons)
            is_large = levels.size and len(some.age) >= WORTH_THREADS
            for column, (inverter, mixture) in enumerate(futures):
                self._mean[rows, column], self._p_no_new[rows, column], search = inverter.outline(mixture, levels)
                self._searches.append((rows, column, _pool(os.getpid()).submit(search).result if is_large else search))

    def result(self) -> Forecasts:
        for rows, column, search in self._searches:
            self._quantiles[rows, column] = search()
        # More digits would be noise.
        return Forecasts(self._mean.round(9), self._p_no_new.round(9), self._quantiles, self._unobserved.round(9))


def forecast(model: Model, moments: Moments, horizons: Sequence[float], probabilities: Sequence[float]) -> Forecasts:
    return Pending(model, moments, horizons, probabilities).result()


def check_horizons(model: Model, horizons: Sequence[float]) -> None:
    """Raise `InputError` for one that the model cannot reach, as when its process explodes."""
    comments = [np.empty((0, 2))] if model.needs_ages else ()
    forecast(model, Moments(np.zeros((1, model.width)), np.zeros(1), np.zeros(1), comments), horizons, [0.5])


def chance_of_at_least(model: Model, moments: Moments, horizon: float, new: Floats, floor: float) -> Floats:
    """The probability of at least `new` new comments; zero stands in where it is certainly under `floor`."""
    chance = np.zeros(len(new))
    for rows, some, gap in by_gap(moments):
        [(inverter, mixture)] = model.futures(some, [gap + horizon])
        possible = inverter.moments(mixture)[0] >= floor * new[rows]  # Markov's inequality spares most inversions
        if len(own := np.arange(len(new))[rows][possible]):
            chance[own] = 1 - inverter.cdf(mixture.take(possible), new[own, None] - 1)[:, 0]
    return chance


def means_to_come(model: Model, moments: Moments, horizons: Sequence[float]) -> Floats:
    """The mean of `Forecasts.to_come`, at less cost."""
    means = np.empty((len(moments.age), len(horizons)))
    for rows, some, gap in by_gap(moments):
        unobserved, futures = futures_after(model, some, gap, horizons)
        means[rows] = np.column_stack([inverter.moments(mixture)[0] - unobserved for inverter, mixture in futures])
    return means
