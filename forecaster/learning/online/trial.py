"""Scoring models side by side, on threads that the learner never trains on."""

import numpy as np

from forecaster.common.compiled import Ints
from forecaster.learning.calibration.examples import draw_moments
from forecaster.learning.regression import History
from forecaster.learning.scores import SCORED, pinball
from forecaster.model.base import Model
from forecaster.model.forecast import forecast
from forecaster.model.predict import moments_at
from forecaster.threads.corpus import Corpus

FEWEST_THREADS, MOST_THREADS = 5, 500  # the newest
AGES = 4  # for each thread, beside some of its events
HORIZONS = np.array([1 / 300, 1 / 30, 1 / 5, 0.7])  # as shares of the oldest age


class Trial:
    """Forecasts are made as they would have been at the time, each with the effects of that moment."""

    def __init__(self, corpus: Corpus, held_out: Ints, oldest: float) -> None:
        held_out = held_out[-MOST_THREADS:]
        self._corpus, self._horizons = corpus, oldest * HORIZONS
        youngest, rng = self._horizons[0] / 4, np.random.default_rng(0)
        threads, self._ages = draw_moments(corpus.select(held_out), AGES, youngest, oldest, rng)
        self._threads = held_out[threads]
        self._outcomes = np.column_stack([corpus.outcomes(self._threads, self._ages, one) for one in self._horizons])
        has_outcome = ~np.isnan(self._outcomes).all(axis=1)
        self.threads = len(np.unique(self._threads[has_outcome]))

    def score(self, model: Model, history: History | None) -> float:
        """The pinball loss on log(1 + new comments). Without a history, the model's effects are taken as they are."""
        shifts = None if history is None else history.shifts(self._threads, self._ages)
        batches = moments_at(model, self._corpus, self._threads, self._ages, shifts)
        horizons, levels = self._horizons.tolist(), SCORED.tolist()
        quantiles = np.concatenate([forecast(model, moments, horizons, levels).quantiles for _, moments, _ in batches])
        seen = ~np.isnan(self._outcomes)
        return pinball(np.log1p(quantiles[seen].clip(max=1e15)), np.log1p(self._outcomes[seen]), SCORED)
