"""The paper's own forecast: one Hawkes process with known parameters for every thread."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Moments, Provenance
from forecaster.theory import Hawkes
from forecaster.theory.hawkes import KEPT_HORIZONS
from forecaster.theory.numerics import decayed_sums
from forecaster.theory.numerics.inversion import Inverter, Mixture
from forecaster.theory.thread_pgf import Window


class FixedModel:
    """A `Model` from a fixed-parameter JSON object. What a comment replies to, and the time of day, play no part.

    >>> background, kernel = {"family": "constant", "rate": 0.1}, {"family": "exponential", "rate": 3}
    >>> model = FixedModel({"background": background, "kernel": kernel, "xi": 0.5})
    >>> [(inverter, law)] = model.futures(Moments(np.zeros((1, model.width)), np.zeros(1), np.zeros(1)), [10.0])
    >>> inverter.quantiles(law, np.array([0.5, 0.975]))
    array([[1., 9.]])
    """

    features: tuple[str, ...] = ()
    signals: tuple[str, ...] = ()
    heeds_late_starts, usual_repeats = False, 0
    provenance = Provenance("Its parameters are fixed.")

    def __init__(self, spec: Mapping[str, Any]) -> None:
        self.process = process = Hawkes.from_spec(spec)
        # Read back with every number a float, so that 1 and 1.0 are the same model.
        canonical = json.dumps(json.loads(json.dumps(spec), parse_int=float), sort_keys=True)
        self.spec = spec
        self.id = self.fit_id = self.filter_id = hashlib.sha256(canonical.encode()).hexdigest()[:8]
        self._exponentials = process.kernel.exponentials
        self._rates = np.zeros(0) if self._exponentials is None else self._exponentials.rates
        self.width = 1 + len(self._rates)
        self.needs_ages = self._exponentials is None
        self._window = lru_cache(KEPT_HORIZONS)(partial(Window, process.background, process.kernel, process.xi))

    def absorb(self, running: Floats, start: float, age: float, kind: int, count: float) -> None:
        """Add `count` comments made at thread age `age` to `running`, exactly even if they are late."""
        decayed_sums.absorb(running, self._rates, float(age), float(count))

    def fold(self, start: float, comments: Floats, marks: Floats) -> Floats:
        """The running values at each of the ascending thread ages `marks`."""
        columns = (np.ascontiguousarray(column, np.float64) for column in (comments[:, 0], comments[:, 2], marks))
        return decayed_sums.fold(self._rates, *columns)

    def shifts(self, values: Floats, titles: Sequence[bytes] = ()) -> Floats:
        """All threads are alike."""
        return np.empty((len(values), 0))

    def futures(self, moments: Moments, horizons: Sequence[float]) -> list[tuple[Inverter, Mixture]]:
        """The PGF of the new comments within each horizon. An infinite horizon means the final size."""
        sums = np.zeros((len(moments.age), 0))
        if self._exponentials is not None:
            sums = self._exponentials.sums(moments.running, moments.age)
        windows = [self._window(float(horizon)) for horizon in horizons]
        return [(window.inverter, window.mixture(moments.age, sums, moments.comments)) for window in windows]

    def sample(self, rng: np.random.Generator, start: float, until: float) -> tuple[Floats, Ints]:
        """One simulated thread's ascending comment ages up to `until`, and each one's parent: -1 for the post."""
        return self.process.simulate(until, seed=rng)
