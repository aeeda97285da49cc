"""Inverters for arrivals that are uniform within fixed cells of lag."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from forecaster.common.compiled import Complexes, Floats
from forecaster.common.errors import InputError
from forecaster.theory.numerics import cauchy
from forecaster.theory.numerics.inversion import Inverter
from forecaster.theory.numerics.mesh import Mesh
from forecaster.theory.numerics.quadrature import PiecewisePolynomial
from forecaster.theory.subtree_pgf import Subtrees, borel, borel_moments

DEGREE = 4  # gives G to about 1e-5 on panels that double
KEPT_HORIZONS = 320  # polled threads need the usual three at each of about 70 gaps, and the gap itself


class Cells:
    """One table per branching number, for the kernel Σ weight·rate·exp(-rate·t).

    >>> cells = Cells(np.array([0.1]), np.array([1.0]), np.array([0.0, 0.5]), np.array([0.0, 10.0, 100.0]))
    >>> cells.inverter(20.0).mean.round(3)
    array([[1.   , 1.   ],
           [1.523, 1.213]])
    """

    def __init__(self, rates: Floats, weights: Floats, branchings: Floats, edges: Floats) -> None:
        if not (branchings.min() >= 0 and branchings.max() < 1):
            raise InputError("branchings must be at least 0 and under 1")
        self._rates, self._weights, self._branchings, self._edges = rates, weights, branchings, edges
        # By this age every subtree is complete, so one more panel serves all longer horizons.
        settled = 30 / (rates.min() * (1 - branchings.max()))
        panels = Mesh.geometric(0.5 / rates.max(), settled).edges
        self._mesh = Mesh(np.append(panels, max(settled, edges[-1]) * 1e6), DEGREE)
        kernel = PiecewisePolynomial.fit(
            lambda lags: np.exp(-lags[..., None] * rates) @ (weights * rates),
            Mesh.geometric(1 / rates.max(), 40 / rates.min()).edges,
        )
        convolution = self._mesh.convolution(kernel)
        self._subtrees = [Subtrees(self._mesh, convolution, branching) for branching in branchings]
        self._inverters = lru_cache(KEPT_HORIZONS)(self._inverter)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._rates, self._weights, self._branchings, self._edges)  # the tables are rebuilt

    def inverter(self, horizon: float) -> Inverter:
        """Row b is G(horizon - u) averaged over the lags u of cell b within the horizon, which may be infinite."""
        return self._inverters(float(horizon))

    def _inverter(self, horizon: float) -> Inverter:
        if not horizon > 0:
            raise InputError("a horizon must be longer than zero")
        if horizon >= self._mesh.edges[-1]:
            return self._final()
        edges = np.minimum(self._edges, horizon)
        widths = np.diff(edges)
        rows = np.vstack(
            [
                self._mesh.weights(
                    PiecewisePolynomial.steps(edges[b : b + 2], 1 / widths[b : b + 1]), horizon, np.zeros(1)
                )
                for b in np.flatnonzero(widths > 0)
            ]
        )
        return Inverter(
            partial(self._tabulate, rows),  # a closure could not be pickled
            np.array([rows @ each.mean for each in self._subtrees]),
            np.array([rows @ each.square for each in self._subtrees]),
        )

    def _tabulate(self, rows: Floats, table: int, level: int, block: int) -> Complexes:
        return (rows @ self._subtrees[table].block(level, block).view(np.float64)).view(np.complex128)

    def _final(self) -> Inverter:
        ones = np.ones(len(self._edges) - 1)
        mean, square = np.array([borel_moments(branching) for branching in self._branchings]).T
        return Inverter(self._tabulate_final, np.outer(mean, ones), np.outer(square, ones))

    def _tabulate_final(self, table: int, level: int, block: int) -> Complexes:
        return np.tile(borel(self._branchings[table], cauchy.nodes(level, block)), (len(self._edges) - 1, 1))
