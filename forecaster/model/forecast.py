"""Forecasts for a batch of threads. The service, `predict` and `backtest` all come through here."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecaster.compiled import Floats
from forecaster.events.features import unpack_features
from forecaster.messages import Heading
from forecaster.model.base import Model, Moments
from forecaster.model.thread import Thread
from forecaster.theory.numerics.inversion import Mixture

WORTH_THREADS = 100  # rows
_POOL = ThreadPoolExecutor(2, "invert")  # horizons are inverted side by side, the longest and slowest first


class Forecasts(NamedTuple):
    """Of new comments, by thread and horizon. Infinity stands for unbounded."""

    mean: Floats
    p_no_new: Floats
    quantiles: Floats  # and by probability

    def without_growth(self, headings: Sequence[Heading]) -> "Forecasts":
        """For the threads that are closed, in place."""
        closed = [row for row, heading in enumerate(headings) if heading.closed]
        self.mean[closed], self.p_no_new[closed], self.quantiles[closed] = 0, 1, 0
        return self


def forecast(model: Model, moments: Moments, horizons: Sequence[float], probabilities: Sequence[float]) -> Forecasts:
    size = len(moments.age), len(horizons)
    result = Forecasts(np.empty(size), np.empty(size), np.empty((*size, len(probabilities))))
    levels = np.array(probabilities)
    futures = model.futures(moments, horizons)

    def fill(column: int) -> None:
        inverter, mixture = futures[column]
        result.mean[:, column] = inverter.moments(mixture)[0]
        result.p_no_new[:, column] = inverter.p_zero(mixture)
        result.quantiles[:, column] = inverter.quantiles(mixture, levels)

    # An inverter builds its tables without a lock, so the threads must not share one.
    large = size[0] >= WORTH_THREADS and len(set(horizons)) == len(horizons)
    list((_POOL.map if large else map)(fill, np.argsort(horizons)[::-1].tolist()))
    # More digits than these are rounding noise.
    result.mean.round(9, out=result.mean)
    result.p_no_new.round(9, out=result.p_no_new)
    return result


def chance_of_at_least(model: Model, moments: Moments, horizon: float, new: Floats, floor: float) -> Floats:
    """The probability of at least `new` new comments; zero stands in where it is certainly under `floor`."""
    [(inverter, mixture)] = model.futures(moments, [horizon])
    possible = inverter.moments(mixture)[0] >= floor * new  # Markov's inequality spares most inversions
    chance = np.zeros(len(new))
    if possible.any():
        some = Mixture._make(part[possible] for part in mixture)
        chance[possible] = 1 - inverter.cdf(some, new[possible, None] - 1)[:, 0]
    return chance


class Snapshots:
    """Live threads, each frozen as it was when added. Add them all before asking for anything."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.headings: list[Heading] = []
        self._running: list[bytes] = []
        self._start: list[float] = []
        self._comments: list[Floats] = []
        self._features: list[bytes] = []

    def add(self, thread: Thread, heading: Heading) -> None:
        self.headings.append(heading)
        self._running.append(thread.running.tobytes())
        self._start.append(thread.start)
        self._features.append(thread.features)
        if self._model.needs_ages:
            self._comments.append(np.ascontiguousarray(thread.comments()[:, ::2]))

    def forecast(self, horizons: Sequence[float], probabilities: Sequence[float]) -> Forecasts:
        return forecast(self._model, self.moments, horizons, probabilities).without_growth(self.headings)

    @cached_property
    def moments(self) -> Moments:
        running = np.frombuffer(bytearray().join(self._running)).reshape(len(self._start), self._model.width)
        ages = np.array([heading.age for heading in self.headings])
        inferred = np.array([not heading.posted for heading in self.headings], float)
        names = self._model.features
        values = [unpack_features(packed, names) for packed in self._features] if names else []
        shifts = self._model.shifts(np.reshape(values, (len(ages), len(names))))
        return Moments(running, np.array(self._start), ages, self._comments, inferred, shifts)
