"""Forecasts for a batch of threads. The service, `predict` and `backtest` all come through here."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.model.base import Model, Moments
from forecaster.model.messages import Heading

WORTH_THREADS = 100  # rows, from which it pays to search for quantiles in the background


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process id, since a forked child inherits the pool and not its threads."""
    return ThreadPoolExecutor(2, "invert")


class Forecasts(NamedTuple):
    """Of new comments, by thread and horizon. Infinity stands for unbounded."""

    mean: Floats
    p_no_new: Floats
    quantiles: Floats  # and by probability

    def without_growth(self, headings: Sequence[Heading]) -> "Forecasts":
        """For the threads that are closed, in place."""
        if closed := [row for row, heading in enumerate(headings) if heading.closed]:
            self.mean[closed], self.p_no_new[closed], self.quantiles[closed] = 0, 1, 0
        return self


class Pending:
    """Forecasts under way: other threads search for a large batch's quantiles while the caller gets on with Python."""

    def __init__(self, model: Model, moments: Moments, horizons: Sequence[float], probabilities: Sequence[float]):
        futures, levels = model.futures(moments, horizons), np.array(probabilities)
        means, zeros, searches = zip(*(inverter.outline(mixture, levels) for inverter, mixture in futures), strict=True)
        self._mean, self._p_no_new = np.array(means).T, np.array(zeros).T
        large = levels.size and len(self._mean) >= WORTH_THREADS
        self._searches = [_pool(os.getpid()).submit(search).result if large else search for search in searches]

    def result(self) -> Forecasts:
        quantiles = np.array([search() for search in self._searches]).swapaxes(0, 1)
        return Forecasts(self._mean.round(9), self._p_no_new.round(9), quantiles)  # more digits would be noise


def forecast(model: Model, moments: Moments, horizons: Sequence[float], probabilities: Sequence[float]) -> Forecasts:
    return Pending(model, moments, horizons, probabilities).result()


def check_horizons(model: Model, horizons: Sequence[float]) -> None:
    """Raise `InputError` for one that the model cannot reach, as when its process explodes."""
    comments = [np.empty((0, 2))] if model.needs_ages else ()
    forecast(model, Moments(np.zeros((1, model.width)), np.zeros(1), np.zeros(1), comments), horizons, [0.5])


def chance_of_at_least(model: Model, moments: Moments, horizon: float, new: Floats, floor: float) -> Floats:
    """The probability of at least `new` new comments; zero stands in where it is certainly under `floor`."""
    [(inverter, mixture)] = model.futures(moments, [horizon])
    possible = inverter.moments(mixture)[0] >= floor * new  # Markov's inequality spares most inversions
    chance = np.zeros(len(new))
    if possible.any():
        chance[possible] = 1 - inverter.cdf(mixture.take(possible), new[possible, None] - 1)[:, 0]
    return chance
