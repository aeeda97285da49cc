"""What the theory needs from a memory kernel: the law of the time from a comment to a reply."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.common.errors import InputError
from forecaster.theory.numerics.decayed_sums import Exponentials
from forecaster.theory.numerics.quadrature import PiecewisePolynomial

OCTAVES = 200  # tabulated above the kernel's typical lag


class Kernel(ABC):
    """A probability density on lags of zero or more. Its methods take arrays of such lags."""

    smooth = True  # at every lag above zero

    def __getstate__(self) -> dict[str, Any]:
        """Without the table of its density, which is large and is made again when needed."""
        return {name: value for name, value in vars(self).items() if name != "polynomials"}

    @abstractmethod
    def pdf(self, lag: Floats) -> Floats:
        """The density φ."""

    @abstractmethod
    def sf(self, lag: Floats) -> Floats:
        """The probability of a longer lag."""

    @abstractmethod
    def isf(self, tail: Floats) -> Floats:
        """The inverse of `sf`."""

    @property
    @abstractmethod
    def tail_rate(self) -> float:
        """The tail's rate of exponential decay: zero if it is slower than any, infinite if faster."""

    @property
    def exponentials(self) -> Exponentials | None:
        """The kernel as a sum of exponentials, where it is one."""
        return None

    @cached_property
    def typical(self) -> float:
        """A lag that anchors every grid, so that no result depends on the unit of time."""
        with np.errstate(all="ignore"):
            lag = float(self.isf(np.array([0.25]))[0])
        if not 1e-200 < lag < 1e200:
            raise InputError(f"{self!r} is beyond the supported range: its upper quartile is {lag:g}")
        return lag

    @cached_property
    def width(self) -> float:
        """The span of lags over which the bulk of the density changes."""
        upper_quartile, lower_quartile = self.isf(np.array([0.25, 0.75])).tolist()
        return min(self.typical, 2 * float(upper_quartile - lower_quartile))

    @cached_property
    def polynomials(self) -> PiecewisePolynomial:
        """The density as piecewise polynomials."""
        with np.errstate(all="ignore"):
            edges = np.append(0.0, self.typical * 2.0 ** np.arange(OCTAVES))
            edges = edges[: np.count_nonzero(self.sf(edges) > 0) + 1]
        return PiecewisePolynomial.fit(self.pdf, edges, self._mass)

    def _mass(self, start: Floats, end: Floats) -> Floats:
        return self.sf(start) - self.sf(end)

    def laplace(self, s: float) -> tuple[float, float]:
        """∫ exp(-st) φ(t) dt and ∫ t exp(-st) φ(t) dt, for s above -`tail_rate`."""
        if s < -0.97 * self.tail_rate:
            raise InputError(f"the Laplace transform of {self!r} is beyond the supported range at {s:g}")

        # By parts, because the survival function is bounded where the density may not be.
        def integrand(lag: Floats) -> Floats:
            return np.exp(np.log(self.sf(lag)) - s * lag)

        edges = self.polynomials.edges
        if s > 0:
            edges = np.union1d(edges[edges < 100 / s], np.array([1, 10, 100]) / s)
        plain = float(PiecewisePolynomial.fit(integrand, edges).integrals().sum())
        weighted = float(PiecewisePolynomial.fit(lambda lag: lag * integrand(lag), edges).integrals().sum())
        return 1 - s * plain, plain - s * weighted


class _Frozen(Kernel):
    """A frozen continuous distribution of scipy.stats."""

    smooth = False

    def __init__(self, law: Any) -> None:
        self._law = law

    def __repr__(self) -> str:
        return f"scipy.stats.{getattr(getattr(self._law, 'dist', self._law), 'name', 'rv_continuous')}"

    def pdf(self, lag: Floats) -> Floats:
        return np.asarray(self._law.pdf(lag), np.float64)

    def sf(self, lag: Floats) -> Floats:
        return np.asarray(self._law.sf(lag), np.float64)

    def isf(self, tail: Floats) -> Floats:
        return np.asarray(self._law.isf(tail), np.float64)

    def _mass(self, start: Floats, end: Floats) -> Floats:
        # Some of scipy's survival functions lose half their digits near the origin.
        return np.where(end <= self.typical, self._law.cdf(end) - self._law.cdf(start), super()._mass(start, end))

    @cached_property
    def tail_rate(self) -> float:
        if self._law.support()[1] < math.inf:
            return math.inf
        # scipy does not tell, so read it off the farthest lag at which the log density is still a number.
        lags = self.typical * 2.0 ** np.arange(OCTAVES)
        with np.errstate(all="ignore"):
            rates = -self._law.logpdf(lags) / lags
        rate = float(rates[np.isfinite(rates)][-1]) * self.typical
        if rate > 1e4:
            return math.inf
        return 0.0 if rate < 1e-4 else rate / self.typical


def as_kernel(field: str, law: Any) -> Kernel:
    """`law` itself, or a wrapper if it is a frozen continuous distribution of scipy.stats."""
    if isinstance(law, Kernel):
        return law
    if not all(hasattr(law, method) for method in ("pdf", "logpdf", "cdf", "sf", "isf", "support")):
        raise InputError(f"{field} must be a kernel or a frozen continuous distribution of scipy.stats, not {law!r}")
    try:
        lowest = float(law.support()[0])
    except TypeError:
        raise InputError(f"{field} must be frozen with one value for each of its parameters") from None
    if not lowest >= 0:
        raise InputError(f"{field} must have valid parameters and no weight on negative times")
    return _Frozen(law)
