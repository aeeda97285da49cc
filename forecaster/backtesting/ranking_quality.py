"""How good a top 10 by expected new comments would have been, beside the usual ways to pick one."""

from typing import Any

import numpy as np

from forecaster.backtesting.decayed_count import DecayedCount, DecayedCounts
from forecaster.backtesting.walk_forward import RANKED, Replayed, places_in_groups, ranked_moments
from forecaster.common.compiled import Floats, Ints
from forecaster.common.durations import HOUR
from forecaster.threads.corpus import Corpus

TOP = 10
MOST_TUNED = 50_000  # rows on which the rival is tuned


class Rankings:
    """Threads at given ages. Those that fall at one moment compete, if there are more than ten."""

    def __init__(self, corpus: Corpus, threads: Ints, ages: Floats, horizon: float) -> None:
        new = corpus.outcomes(threads, ages, horizon)
        rows = np.flatnonzero(~np.isnan(new))
        rows = rows[ages[rows].argsort(kind="stable")]  # ties go to the newer thread, which helps the baselines
        times = np.rint(corpus.start[threads[rows]] + ages[rows])
        _, moment, sizes = np.unique(times, return_inverse=True, return_counts=True)
        self._rows, self._moment, self._new = rows, moment, new
        is_contested = sizes > TOP
        # This applies to the rows once they are sorted by moment and then by score.
        self._is_picked = (places_in_groups(sizes) < TOP) & np.repeat(is_contested, sizes)
        self.count, self.best = int(is_contested.sum()), self.caught(new)

    def caught(self, scores: Floats | Ints) -> float:
        """The new comments of the ten with the highest scores, over all moments."""
        order = np.lexsort((-scores[self._rows], self._moment))
        return float(self._new[self._rows[order[self._is_picked]]].sum())


def ranking_quality(past: Replayed, train: Corpus, test: Corpus) -> list[dict[str, Any]]:
    """Per horizon, each way's share of the new comments that the best possible ten got."""
    rows = np.flatnonzero(past.group == RANKED)
    threads, ages, observed = past.threads[rows], past.ages[rows], past.observed[rows]
    decayed = DecayedCounts(test, threads, ages)
    seen = test.last_seen(threads, ages)
    last_hour = test.counts(threads, seen) - test.counts(threads, seen - HOUR)
    found = []
    for column, horizon in enumerate(past.layout.horizons):
        if not (rankings := Rankings(test, threads, ages, horizon)).best:
            continue
        rival = _tuned_rival(train, horizon)
        ways = {
            "forecast": past.mean[rows, column],
            "decayed_count": decayed.by(rival),
            "last_hour": last_hour,
            "count_so_far": observed,
        }
        shares = {name: rankings.caught(scores) / rankings.best for name, scores in ways.items()}
        found.append({"horizon": horizon, "rankings": rankings.count, **shares, "half_life": rival.half_life})
    return found


def _tuned_rival(train: Corpus, horizon: float) -> DecayedCount:
    threads, ages = ranked_moments(train, horizon, MOST_TUNED)
    return DecayedCounts(train, threads, ages).tuned(Rankings(train, threads, ages, horizon).caught)
