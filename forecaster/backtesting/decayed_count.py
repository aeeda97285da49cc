"""The rival for ranking and alerts: what a team would build with no model, at its best."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.common.durations import DAY, HOUR
from forecaster.theory.numerics.decayed_sums import Exponentials, fold
from forecaster.threads.corpus import Corpus, runs

# Where several do equally well the first is taken, so the usual choice comes first.
HALF_LIVES = (HOUR, HOUR / 12, HOUR / 4, HOUR / 2, 2 * HOUR, 4 * HOUR, 12 * HOUR, 2 * DAY)
POST_WEIGHTS = (1.0, 0.01, 0.5, 2.0, 4.0)


class DecayedCount(NamedTuple):
    """Each comment counts 1 and the post `post_weight`, and both halve with every `half_life` that passes."""

    half_life: float
    post_weight: float


class DecayedCounts:
    """Of threads at given ages, for any of the half-lives. Rows of one thread are adjacent and ascend in age."""

    def __init__(self, corpus: Corpus, threads: Ints, ages: Floats) -> None:
        rates, ages = math.log(2) / np.array(HALF_LIVES), corpus.last_seen(threads, ages)
        running = np.zeros((len(ages), 1 + len(rates)))
        for thread, own in runs(threads):
            times, _, counts = np.ascontiguousarray(corpus.thread(thread).T)
            running[own] = fold(rates, times, counts, ages[own])
        self._comments = Exponentials(rates, np.ones(len(rates))).sums(running, ages)
        self._posts = np.exp(-np.outer(ages, rates))

    def by(self, rival: DecayedCount) -> Floats:
        column = HALF_LIVES.index(rival.half_life)
        return np.asarray(self._comments[:, column] + rival.post_weight * self._posts[:, column])

    def tuned(self, quality: Callable[[Floats], float]) -> DecayedCount:
        """The one whose scores have the highest quality."""
        rivals = [DecayedCount(half_life, weight) for half_life in HALF_LIVES for weight in POST_WEIGHTS]
        return max(rivals, key=lambda rival: quality(self.by(rival)))
