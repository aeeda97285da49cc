"""From tabulated subtree PGFs to the moments, CDF and quantiles of a batch of counts."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecaster.common.compiled import Complexes, Floats
from forecaster.common.errors import InputError
from forecaster.theory.numerics import cauchy, small_counts
from forecaster.theory.numerics.cauchy import BLOCK
from forecaster.theory.numerics.moments import P_ZERO, mix_moments, summarise
from forecaster.theory.numerics.quantile_search import Stop, find_cdfs, find_quantiles


class Mixture(NamedTuple):
    """A batch of B count distributions.

    The PGF is Σ_c weight_c (1 - J_c(x)/shape_c)^(-shape_c) with J_c(x) = Σ_r mass[c, r] (G_r(x) - 1), and exp(J_c(x))
    stands for the power where the shape is infinite.
    """

    table: Floats  # (B,) position among the inverter's tables; a fraction blends the two neighbours linearly
    weight: Floats  # (B, C) component probabilities
    shape: Floats  # (B, C) of a mean-one Gamma factor on the component's mass; infinite for none
    mass: Floats  # (B, C, R) expected first-generation arrivals on each of the table's rows

    def take(self, rows: NDArray[Any]) -> "Mixture":
        return Mixture._make(part[rows] for part in self)


class Inverter:
    """T tables of R subtree PGFs each, evaluated on the inversion's circles as they come to be needed.

    `tabulate(table, level, block)` gives G - 1, (R, BLOCK), at `cauchy.nodes(level, block)`. `mean` and `square` are
    (T, R) moments of the subtree's size, and `endless` is the probability that it never stops growing.

    >>> ones = np.ones((1, 1))
    >>> childless = Inverter(lambda table, level, block: np.expm1(cauchy.nodes(level, block))[None], ones, ones)
    >>> poisson = Mixture(np.zeros(1), ones, np.inf * ones, np.full((1, 1, 1), 1000.0))
    >>> childless.quantiles(poisson, np.array([0.025, 0.5, 0.975]))
    array([[ 938., 1000., 1062.]])
    """

    def __init__(
        self, tabulate: Callable[[int, int, int], Complexes], mean: Floats, square: Floats, endless: float = 0.0
    ) -> None:
        self.mean = mean
        self.square = square
        self._tabulate, self._endless = tabulate, endless
        self._rows = np.array([mean, square, np.full_like(mean, endless)])
        self._slots = np.zeros((len(mean), cauchy.LEVELS, cauchy.MAX_BLOCKS), np.int32)
        # Slot 0 means "missing". A slot's last row is the factor that turns a PGF into the terms of Cauchy's sum.
        self._pool = np.empty((4, mean.shape[1] + 1, 2 * BLOCK))
        self._used = 1
        self._sizes = np.zeros((*mean.shape, small_counts.COUNTS))
        self._sized: set[int] = set()  # the tables that `_sizes` holds so far
        self._lock = threading.Lock()  # a search must not see a slot that its own pool lacks

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has a lock of its own, and builds its tables again as it needs them."""
        return type(self), (self._tabulate, self.mean, self.square, self._endless)

    def moments(self, mixture: Mixture) -> tuple[Floats, Floats]:
        """The means and variances, infinite where unbounded."""
        mixture, summary = self._summarise(mixture)
        return mix_moments(mixture.weight, summary)

    def p_zero(self, mixture: Mixture) -> Floats:
        """The probability of a count of zero."""
        return self.outline(mixture, np.empty(0))[1]

    def quantiles(self, mixture: Mixture, probabilities: Floats) -> Floats:
        """(B, Q): the smallest count whose CDF reaches each of the ascending probabilities; infinite if none."""
        return self.outline(mixture, probabilities)[2]()

    def outline(self, mixture: Mixture, probabilities: Floats) -> tuple[Floats, Floats, Callable[[], Floats]]:
        """The means and `p_zero`, which cost little, and a function that finds the `quantiles` from any thread."""
        mixture, summary = self._summarise(mixture)
        p_zero = np.minimum((mixture.weight * summary[P_ZERO]).sum(axis=1), 1.0)
        return mix_moments(mixture.weight, summary)[0], p_zero, partial(self._search, mixture, summary, probabilities)

    def cdf(self, mixture: Mixture, counts: Floats) -> Floats:
        """(B, Q): the probability of at most each of the (B, Q) counts. Ascending counts are the quickest."""
        counts = np.array(counts, np.float64, order="C")
        if counts.ndim != 2 or len(counts) != len(mixture.table) or np.isnan(counts).any():
            raise ValueError("counts must hold one row of numbers for each distribution")
        return self._invert(find_cdfs, *self._summarise(mixture), np.empty_like(counts), counts)

    def pgf_on_circle(self, mixture: Mixture, level: int, blocks: int) -> Complexes:
        """The first distribution's PGF at the first `blocks` of a circle's nodes, to full precision."""
        lower, blend = int(mixture.table[0]), mixture.table[0] % 1
        rows = np.zeros((blocks, self.mean.shape[1], 2 * BLOCK))
        for table, share in ((lower, 1 - blend), (lower + 1, blend)):
            for block in range(blocks) if share else ():
                if not self._slots[table, level, block]:
                    self._build(table, level, block)
                rows[block] += share * self._pool[self._slots[table, level, block], :-1]
        values = np.zeros(blocks * BLOCK, complex)
        for weight, shape, mass in zip(mixture.weight[0], mixture.shape[0], mixture.mass[0], strict=True):
            exponent = (mass @ (rows[..., :BLOCK] + 1j * rows[..., BLOCK:])).ravel()
            values += weight * np.exp(exponent if shape == np.inf else -shape * np.log(1 - exponent / shape))
        return values

    def _summarise(self, mixture: Mixture) -> tuple[Mixture, Floats]:
        # One memory layout means one compilation, and compiled code does not check bounds.
        table, weight, shape, mass = (np.ascontiguousarray(part, np.float64) for part in mixture)
        if mass.shape != (len(table), weight.shape[1], self.mean.shape[1]) or not (
            weight.shape == shape.shape == mass.shape[:2]
        ):
            raise ValueError("the mixture's arrays do not match each other or the inverter's rows")
        return Mixture(table, weight, shape, mass), summarise(table, weight, shape, mass, self._rows)

    def _search(self, mixture: Mixture, summary: Floats, probabilities: Floats) -> Floats:
        levels = np.array(probabilities, np.float64)
        if not (len(levels) and len(mixture.table)):
            return np.empty((len(mixture.table), len(levels)))
        for table in range(int(mixture.table.min()), math.ceil(mixture.table.max()) + 1):
            if table not in self._sized:
                self._build_sizes(table)
        quantiles, reached = small_counts.small_quantiles(*mixture, summary, self._sizes, levels)
        return self._invert(find_quantiles, mixture, summary, quantiles, levels, reached)

    def _invert(
        self, find: Callable[..., Stop], mixture: Mixture, summary: Floats, values: Floats, *question: Floats
    ) -> Floats:
        """Have `find` fill in `values`, and build each block of a table that it stops for."""
        row, scratch = 0, np.empty(1, cauchy.WORK)
        while True:
            with self._lock:
                row, table, level, block = find(
                    *mixture, summary, self._slots, self._pool, cauchy.FILTERS, scratch, row, values, *question
                )
            if table == cauchy.DONE:
                return values
            if table == cauchy.OUT_OF_RANGE:
                reason = "reaches counts above 1e15" if level == cauchy.LEVELS else "has too narrow a peak"
                raise InputError(f"the distribution is beyond the supported range: it {reason}")
            self._build(table, level, block)

    def _build_sizes(self, table: int) -> None:
        with self._lock:
            blocks = [self._tabulate(table, small_counts.LEVEL, block) for block in range(1 << small_counts.LEVEL)]
            self._sizes[table] = small_counts.subtree_sizes(np.hstack(blocks))
            self._sized.add(table)

    def _build(self, table: int, level: int, block: int) -> None:
        factor = -1 / (np.expm1(cauchy.nodes(level, block)) * (BLOCK << level))
        with self._lock:
            rows = np.vstack([self._tabulate(table, level, block), factor])
            if self._used == len(self._pool):
                self._pool = np.concatenate([self._pool, np.empty_like(self._pool)])
            self._pool[self._used] = np.hstack([rows.real, rows.imag])
            self._slots[table, level, block] = self._used
            self._used += 1
