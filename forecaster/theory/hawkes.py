"""The Hawkes process: the front of the library."""

import math
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from forecaster.common import validation
from forecaster.common.compiled import Floats
from forecaster.common.errors import InputError
from forecaster.theory import asymptotes, estimation, likelihood
from forecaster.theory.backgrounds import Background, Function
from forecaster.theory.distribution import Forecast, solve_forecast
from forecaster.theory.kernel import Kernel, as_kernel
from forecaster.theory.law import Seed, generator, shaped
from forecaster.theory.simulation import Continuation, Thread
from forecaster.theory.spec import read
from forecaster.theory.subtree_pgf import borel, logarithm
from forecaster.theory.thread_pgf import Window, solve_subtrees

KEPT_HORIZONS = 16


class Hawkes:
    """Comments arrive at the rate μ(t) + ξ Σ φ(t - t_i), where t is the time since the post.

    `background` is μ: a background, or a function of age. `kernel` is φ: a kernel, or a frozen scipy.stats
    distribution. `xi` is the expected number of replies to a comment. Counts leave the post out.

    >>> from forecaster.theory import Constant, Exponential
    >>> process = Hawkes(Constant(0.1), Exponential(1 / 3), xi=0.8)
    >>> new = process.forecast(10, comments=range(1, 10), now=10)
    >>> round(new.mean(), 4), new.interval(0.95)
    (6.7554, (0.0, 21.0))
    """

    def __init__(self, background: Any, kernel: Any, xi: float) -> None:
        if not isinstance(background, Background):
            if isinstance(background, type) or not callable(background):
                raise InputError(f"background must be a background or a function of age, not {background!r}")
            background = Function(background)
        kernel, xi = as_kernel("kernel", kernel), validation.non_negative("xi", xi)
        self._parts: tuple[Background, Kernel, float] = background, kernel, xi
        self._window = lru_cache(KEPT_HORIZONS)(partial(Window, *self._parts))
        self.standard_errors: estimation.Parameters = {}  # by the names of `parameters`, after a fit

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> "Hawkes":
        """The process that a fixed-parameter model file describes."""
        return cls(*read(spec))

    def __repr__(self) -> str:
        return f"Hawkes({self.background!r}, {self.kernel!r}, xi={self.xi})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts, {"standard_errors": self.standard_errors}  # the tables are rebuilt

    @property
    def background(self) -> Background:
        """μ."""
        return self._parts[0]

    @property
    def kernel(self) -> Kernel:
        """φ."""
        return self._parts[1]

    @property
    def xi(self) -> float:
        """The branching number."""
        return self._parts[2]

    @property
    def parameters(self) -> estimation.Parameters:
        """What `fit` can change, by names such as `kernel.rate`."""
        return estimation.parameters(self._parts)

    def forecast(
        self, horizon: ArrayLike, comments: ArrayLike = (), now: float | None = None, start: float = 0.0
    ) -> Forecast:
        """The law of the new comments within `horizon` of `now`: one horizon, an array of them, or inf for all time.

        The post was made at `start` and the `comments` since. `now` defaults to the newest of these times.
        """
        thread, horizons = self._thread(comments, now, start), validation.spans("horizon", horizon)
        if not horizons.shape:
            return Forecast(thread, horizons, [self._window(float(horizons))])
        return solve_forecast(thread, horizons)

    def pgf(
        self, horizon: ArrayLike, x: ArrayLike, comments: ArrayLike = (), now: float | None = None, start: float = 0.0
    ) -> Any:
        """The PGF of the tree's size, post included: the paper's H for a new thread and its I given a history."""
        forecast = self.forecast(horizon, comments, now, start)
        values = forecast.pgf(x) * validation.unit_disc("x", x) ** (forecast.observed + 1)
        return shaped(values, np.shape(values))

    def subtree_pgf(self, age: ArrayLike, x: ArrayLike) -> Any:
        """The paper's G: the PGF of the size of a comment's subtree at this age, the comment included."""
        ages, points = validation.spans("age", age), validation.unit_disc("x", x)
        flat, log_x = ages.ravel(), logarithm(points)
        excess = np.where(flat[:, None] == 0, points.ravel() - 1, borel(self.xi, log_x))
        timed = (flat > 0) & (flat < math.inf)
        if timed.any():
            subtrees = solve_subtrees(self.kernel, self.xi, flat[timed].min(), flat[timed].max())
            weights = subtrees.mesh.weights(self.kernel.polynomials, flat[timed], np.zeros(timed.sum()))
            excess[timed] = np.expm1(log_x + self.xi * weights @ subtrees.at(log_x))
        return shaped(1 + excess, ages.shape + points.shape)

    def simulate(
        self,
        horizon: float,
        comments: ArrayLike = (),
        now: float | None = None,
        start: float = 0.0,
        seed: Seed = None,
        random_state: Seed = None,
    ) -> Thread:
        """One exact draw of the new comments within `horizon` of `now`. Parents index `comments` in time order."""
        thread = self._thread(comments, now, start)
        span = horizon if horizon == math.inf else validation.non_negative("horizon", horizon)
        times, parents = thread.thread(generator(seed, random_state), thread.now + span)
        return Thread(times + start, parents)

    def intensity(self, time: ArrayLike, comments: ArrayLike = (), start: float = 0.0) -> Any:
        """λ at each time, from the comments before it."""
        ages = validation.spans("time less start", validation.numbers("time", time) - validation.finite("start", start))
        seen, _ = likelihood.history(comments, None, start)
        return shaped(likelihood.intensity(self._parts, seen, ages.ravel()), ages.shape)

    def log_likelihood(self, comments: Any, now: ArrayLike | None = None, start: ArrayLike = 0.0) -> float:
        """The log density of seeing exactly these comments between `start` and `now`.

        Here and in the methods below, `comments` is one history or a list of them. `now` and `start` are then one time
        for all, or one for each. The cost is quadratic in a thread's comments, except under exponential and power-law
        kernels.
        """
        return likelihood.log_likelihood(self._parts, likelihood.histories(comments, now, start))

    def fit(self, comments: Any, now: ArrayLike | None = None, start: ArrayLike = 0.0) -> "Hawkes":
        """The process of the same families under which the comments are likeliest, searched for from this one.

        It has `standard_errors` for its `parameters`. Give `now`, or the silence after the last comment is not counted.

        >>> from forecaster.theory import Constant, Exponential
        >>> comments = Hawkes(Constant(0.2), Exponential(2), xi=0.6).simulate(4000, seed=1).times
        >>> fitted = Hawkes(Constant(0.5), Exponential(1), xi=0.3).fit(comments, now=4000)
        >>> abs(fitted.xi - 0.6) < 2 * fitted.standard_errors["xi"] < 0.05
        True
        """
        parts, errors = estimation.fit(self._parts, likelihood.histories(comments, now, start))
        fitted = Hawkes(*parts)
        fitted.standard_errors = errors
        return fitted

    def residuals(self, comments: Any, now: ArrayLike | None = None, start: ArrayLike = 0.0) -> Floats:
        """The gaps between comments in rescaled time. Under the true process they are independent and Exp(1)."""
        return likelihood.residuals(self._parts, likelihood.histories(comments, now, start))

    def goodness_of_fit(self, comments: Any, now: ArrayLike | None = None, start: ArrayLike = 0.0) -> Any:
        """The Kolmogorov-Smirnov test of the residuals, with a `statistic` and a `pvalue`.

        On the comments that the process was fitted to, the p-value is too high.
        """
        from scipy.stats import kstest

        if not len(gaps := self.residuals(comments, now, start)):
            raise InputError("a test needs at least one comment")
        return kstest(gaps, "expon")

    def malthusian(self) -> float | None:
        """The α with ξ ∫ exp(-αt) φ(t) dt = 1; None for ξ = 0, or ξ < 1 with a heavy-tailed kernel.

        For a scipy.stats kernel it raises InputError if α would lie within 3% of the tail's own rate.
        """
        return asymptotes.malthusian(self.kernel, self.xi)

    def late_mean(self, age: ArrayLike) -> Any:
        """The long-time asymptote of a new thread's mean: exponential if `malthusian` exists, else subexponential."""
        ages = validation.spans("age", age)
        return shaped(asymptotes.late_mean(*self._parts, ages.ravel()), ages.shape)

    def early_mean(self, age: ArrayLike) -> Any:
        """The early-time form of a new thread's mean, for a constant background and a power-law kernel."""
        ages = validation.spans("age", age)
        return shaped(asymptotes.early_mean(*self._parts, ages.ravel()), ages.shape)

    def _thread(self, comments: ArrayLike, now: float | None, start: float) -> Continuation:
        return Continuation(*self._parts, *likelihood.history(comments, now, start))
