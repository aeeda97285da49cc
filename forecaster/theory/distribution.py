"""The distribution of a thread's new comments, with the methods of a frozen scipy.stats distribution."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from forecaster import validation
from forecaster.compiled import Floats
from forecaster.errors import InputError
from forecaster.theory.numerics.decayed_sums import fold
from forecaster.theory.numerics.inversion import Inverter, Mixture
from forecaster.theory.simulation import Continuation
from forecaster.theory.subtree_pgf import logarithm
from forecaster.theory.thread_pgf import Window

SMALLEST_TAIL = 1e-6  # a quantile farther out would be decided by the inversion's error
SIMULATED_AT_ONCE = 500_000  # expected comments

Seed = int | np.random.Generator | None


class Forecast:
    """The number of comments in (now, now + horizon]; add `observed` for the total. Made by `Hawkes.forecast`.

    A result has the shape of the horizon followed by that of the argument, and is a Python number if both are scalars.
    Whatever is unbounded is `inf`.
    """

    def __init__(self, thread: Continuation, horizon: Floats, windows: Sequence[Window]) -> None:
        self.observed = len(thread.comments)
        self._thread, self._horizon, self._windows = thread, horizon, windows
        now, counts, exponentials = np.array([thread.now]), np.ones(self.observed), thread.kernel.exponentials
        sums = (
            np.zeros((1, 0))
            if exponentials is None
            else exponentials.sums(fold(exponentials.rates, thread.comments, counts, now), now)
        )
        groups = [np.column_stack([thread.comments, counts])]
        self._mixtures = [window.mixture(now, sums, groups) for window in windows]

    def mean(self) -> Any:
        """The expected count."""
        return self._each(lambda inverter, law: inverter.moments(law)[0])

    def var(self) -> Any:
        """The variance."""
        return self._each(lambda inverter, law: inverter.moments(law)[1])

    def std(self) -> Any:
        """The standard deviation."""
        return self.var() ** 0.5

    def p_no_new(self) -> Any:
        """The probability of no further comment; for a new thread, of no comment at all."""
        return self._each(Inverter.p_zero)

    def cdf(self, k: ArrayLike) -> Any:
        """P(count ≤ k). At an infinite k, the probability that the count is finite."""
        counts = validation.numbers("k", k)
        return self._each(lambda inverter, law: inverter.cdf(law, counts.reshape(1, -1)), counts.shape)

    def sf(self, k: ArrayLike) -> Any:
        """P(count > k)."""
        return 1 - self.cdf(k)

    def pmf(self, k: ArrayLike) -> Any:
        """P(count = k)."""
        counts = validation.numbers("k", k)
        pairs = np.stack([np.ceil(counts) - 1, counts], axis=-1).reshape(1, -1)

        def steps(inverter: Inverter, law: Mixture) -> Floats:
            return np.maximum(np.diff(inverter.cdf(law, pairs).reshape(-1, 2)), 0.0)

        return self._each(steps, counts.shape)

    def ppf(self, q: ArrayLike) -> Any:
        """The smallest count whose CDF reaches q."""
        levels = validation.numbers("q", q)
        tails = np.minimum(levels, 1 - levels)
        if ((tails != 0) & (tails < SMALLEST_TAIL * 0.999)).any():
            raise InputError(f"q must be 0, 1, or between {SMALLEST_TAIL:g} and 1 - {SMALLEST_TAIL:g}")
        ascending, places = np.unique(levels.ravel(), return_inverse=True)
        return self._each(lambda inverter, law: inverter.quantiles(law, ascending)[0, places], levels.shape)

    def median(self) -> Any:
        """The quantile at one half."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Any, Any]:
        """The quantiles (1 - confidence)/2 and (1 + confidence)/2."""
        level = validation.spans("confidence", confidence)
        if ((level != 1) & (level > 1 - 2 * SMALLEST_TAIL)).any():
            raise InputError(f"confidence must be 1, or between 0 and 1 - {2 * SMALLEST_TAIL:g}")
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def pgf(self, x: ArrayLike) -> Any:
        """E[x^count] for |x| ≤ 1, to which an endless thread adds nothing."""
        points = validation.unit_disc("x", x)
        values = [
            np.exp(mass @ window.at(logarithm(points))) if np.isfinite(mass).all() else np.zeros(points.size, complex)
            for window, mass in zip(self._windows, (law.mass[0, 0] for law in self._mixtures), strict=True)
        ]
        return shaped(values, self._horizon.shape + points.shape)

    def rvs(self, size: int = 1, seed: Seed = None) -> Any:
        """Counts on `size` simulated continuations, each followed through all the horizons."""
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"size must be a whole number above zero, not {size!r}")
        expected = float(np.max(self.mean(), initial=1.0))
        if expected == math.inf:
            raise InputError("the expected count is unbounded, so it cannot be simulated; use a finite horizon")
        rng, batch = np.random.default_rng(seed), math.ceil(SIMULATED_AT_ONCE / expected)
        untils = self._thread.now + self._horizon.ravel()
        counts = [self._thread.counts(rng, untils, min(batch, size - done)) for done in range(0, size, batch)]
        return np.hstack(counts).reshape(*self._horizon.shape, size)

    def _each(self, compute: Callable[[Inverter, Mixture], Floats], shape: tuple[int, ...] = ()) -> Any:
        values = [compute(window.inverter, law) for window, law in zip(self._windows, self._mixtures, strict=True)]
        return shaped(values, self._horizon.shape + shape)


def shaped(values: ArrayLike, shape: tuple[int, ...]) -> Any:
    """An array of this shape, or a Python number if the shape is empty."""
    array = np.reshape(values, shape)
    return array if shape else array.item()
