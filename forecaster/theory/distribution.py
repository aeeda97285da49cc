"""The law of a thread's new comments under known parameters, which also has an exact PGF and can be simulated."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from forecaster.common import validation
from forecaster.common.compiled import Floats
from forecaster.common.errors import InputError
from forecaster.theory.law import Law, Seed, checked_size, generator, shaped
from forecaster.theory.numerics.decayed_sums import fold
from forecaster.theory.simulation import Continuation
from forecaster.theory.subtree_pgf import logarithm
from forecaster.theory.thread_pgf import Window, solve_subtrees

SIMULATED_AT_ONCE = 500_000  # expected comments


class Forecast(Law):
    """The number of comments in (now, now + horizon]; add `observed` for the total. Made by `Hawkes.forecast`."""

    def __init__(self, thread: Continuation, horizon: Floats, windows: Sequence[Window]) -> None:
        self._thread, self._horizon, self._windows = thread, horizon, windows
        now, counts = np.array([thread.now]), np.ones(len(thread.comments))
        sums = np.zeros((1, 0))
        if (exponentials := thread.kernel.exponentials) is not None:
            running = fold(exponentials.rates, thread.comments, counts, now)
            sums = exponentials.sums(running, now)
        groups = [np.column_stack([thread.comments, counts])]
        self._mixtures = [window.mixture(now, sums, groups) for window in windows]
        laws = [(window.inverter, mixture) for window, mixture in zip(windows, self._mixtures, strict=True)]
        super().__init__(laws, horizon.shape, len(thread.comments))

    def __reduce__(self) -> tuple[Any, ...]:
        return solve_forecast, (self._thread, self._horizon)  # the tables can take 100 MB, so they are rebuilt

    def pgf(self, x: ArrayLike) -> Any:
        """E[x^count] for |x| ≤ 1, to which an endless thread adds nothing."""
        points = validation.unit_disc("x", x)
        values = np.zeros((len(self._windows), points.size), complex)
        for row, (window, mixture) in enumerate(zip(self._windows, self._mixtures, strict=True)):
            mass = mixture.mass[0, 0]
            if np.isfinite(mass).all():
                values[row] = np.exp(mass @ window.at(logarithm(points)))
        return shaped(values, self._horizon.shape + points.shape)

    def rvs(self, size: int = 1, seed: Seed = None, random_state: Seed = None) -> Any:
        """Counts on `size` simulated continuations, each followed through all the horizons."""
        checked_size(size)
        expected = float(np.max(self.mean(), initial=1.0))
        if expected == math.inf:
            raise InputError("the expected count is unbounded, so it cannot be simulated; use a finite horizon")
        rng, batch = generator(seed, random_state), math.ceil(SIMULATED_AT_ONCE / expected)
        untils = self._thread.now + self._horizon.ravel()
        counts = [self._thread.counts(rng, untils, min(batch, size - done)) for done in range(0, size, batch)]
        return np.hstack(counts).reshape(*self._horizon.shape, size)


def solve_forecast(thread: Continuation, horizons: Floats) -> Forecast:
    """On new tables, which all of its horizons share."""
    timed = horizons[(horizons > 0) & (horizons < math.inf)]
    shared = solve_subtrees(thread.kernel, thread.branching, timed.min(), timed.max()) if timed.size else None
    process = thread.background, thread.kernel, thread.branching
    return Forecast(thread, horizons, [Window(*process, each, shared) for each in horizons.ravel().tolist()])
