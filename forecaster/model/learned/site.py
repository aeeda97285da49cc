"""A learned model: a site's latent classes and the calibration of their posterior."""

import hashlib
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from forecaster.compiled import Floats, Ints
from forecaster.model.base import Moments
from forecaster.model.learned import posterior
from forecaster.model.learned.calibration import CELLS, Calibration, scenarios
from forecaster.model.learned.cells import Cells
from forecaster.model.learned.classes import MOST_BRANCHING, Classes
from forecaster.model.learned.network_inputs import BRANCHING, look_ahead
from forecaster.model.learned.rhythm import elapsed, wall_ages
from forecaster.theory import ExponentialSum, Hawkes, Piecewise
from forecaster.theory.numerics.inversion import Inverter, Mixture

# Tables of the subtree PGF stand at these branching numbers, evenly spaced in log(1 - ξ).
BRANCHINGS = 1 - np.geomspace(1, 1 - MOST_BRANCHING, 12)
BEYOND = 4.0 ** np.array([1, 2, 4, 10])  # the cells past the trained ages, as multiples of the oldest


class Expectation:
    """The posterior's view of the future, before calibration."""

    def __init__(self, classes: Classes) -> None:
        self.prior = classes.prior()
        oldest = classes.edges[-1]
        self.edges = np.concatenate([[0], np.geomspace(4 * classes.edges[1], oldest, CELLS), oldest * BEYOND])
        self.cells = Cells(classes.rates, classes.pooled_kernel(), BRANCHINGS, self.edges)

    def __call__(self, moments: Moments, horizons: Sequence[float]) -> tuple[Floats, Floats, list[Floats]]:
        """Per thread: the features, the position among the tables, and per horizon the arrivals in each cell."""
        lags = np.concatenate([self.edges, horizons])
        later, features = look_ahead(self.prior, moments.running, moments.start, moments.age, lags)
        arrivals = []
        for column, horizon in enumerate(horizons, len(self.edges)):
            cells = min(int(self.edges.searchsorted(horizon)), len(self.edges) - 1)
            ends = later[:, 1 : cells + 1].copy()
            ends[:, -1] = later[:, column]
            arrivals.append(np.maximum(later[:, :cells] - ends, 0))
        return features, np.interp(features[:, BRANCHING], BRANCHINGS, np.arange(len(BRANCHINGS))), arrivals


class SiteModel:
    needs_ages = False

    def __init__(self, classes: Classes, calibration: Calibration) -> None:
        self.classes, self.calibration = classes, calibration
        self._expectation = Expectation(classes)
        self._prior = self._expectation.prior
        self._parts = self._prior[:]
        self.width = posterior.width(self._prior)
        self.id = hashlib.sha256(b"".join(part.tobytes() for part in (*astuple(classes), *calibration))).hexdigest()[
            :12
        ]

    def absorb(self, running: Floats, start: float, age: float, kind: int, count: float) -> None:
        posterior.absorb_unpacked(self._parts, running, start, age, kind, count)

    def fold(self, start: float, comments: Floats, marks: Floats) -> Floats:
        return posterior.fold(self._prior, start, comments, marks)

    def futures(self, moments: Moments, horizons: Sequence[float]) -> list[tuple[Inverter, Mixture]]:
        features, table, arrivals = self._expectation(moments, horizons)
        weight, shape, scales = scenarios(self.calibration, features)
        # Cells past the trained ages keep the scale of the last trained one.
        scales = scales.take(np.arange(max(mass.shape[1] for mass in arrivals)), axis=2, mode="clip")
        return [
            (
                self._expectation.cells.inverter(horizon),
                Mixture(table, weight, shape, scales[:, :, : mass.shape[1]] * mass[:, None, :]),
            )
            for horizon, mass in zip(horizons, arrivals, strict=True)
        ]

    def sample(self, rng: np.random.Generator, start: float, until: float) -> tuple[Floats, Ints]:
        """A thread from the prior over classes. The calibration corrects forecasts and plays no part here."""
        prior = self._prior
        k = rng.choice(len(prior.classes), p=self.classes.share / self.classes.share.sum())
        _, mass_shape, mass_rate, xi_shape, xi_rate = prior.classes[k]
        density = -np.diff(prior.remaining[:, k]) / np.diff(prior.edges)
        process = Hawkes(
            Piecewise(prior.edges, rng.gamma(mass_shape, 1 / mass_rate) * density),
            ExponentialSum(prior.rates.tolist(), prior.kernels[k].tolist()),
            min(rng.gamma(xi_shape, 1 / xi_rate), MOST_BRANCHING),
        )
        ages, parents = process.simulate(elapsed(prior.clock, start, until), seed=rng)
        return wall_ages(prior.clock, start, ages), parents
