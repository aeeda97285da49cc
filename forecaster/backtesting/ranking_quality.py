"""How good a top 10 by expected new comments would have been, beside the usual ways to pick one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from forecaster.backtesting.walk_forward import RANKED, Replayed
from forecaster.model.corpus import Corpus

TOP, RECENT = 10, 3600.0


def ranking_quality(past: Replayed, test: Corpus, horizons: Sequence[float]) -> list[dict[str, Any]]:
    """Per horizon, each way's share of the new comments that the best possible ten got."""
    found = []
    for column, horizon in enumerate(horizons):
        rows = np.flatnonzero((past.group == RANKED) & ~np.isnan(past.outcomes[:, column]))
        threads, ages, new = past.threads[rows], past.ages[rows], past.outcomes[rows, column]
        ways = {
            "forecast": past.mean[rows, column],
            "last_hour": past.observed[rows] - test.counts(threads, ages - RECENT),
            "count_so_far": past.observed[rows],
            "best": new,
        }
        moment = np.unique(np.rint(test.start[threads] + ages), return_inverse=True)[1]
        sizes = np.bincount(moment)
        caught = {}
        for name, scores in ways.items():
            order = np.lexsort((ages, -scores, moment))  # ties go to the newer thread, which helps the baselines
            place = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[moment[order]]
            caught[name] = float(new[order][(place < TOP) & (sizes[moment[order]] > TOP)].sum())
        if best := caught.pop("best"):
            shares = {name: count / best for name, count in caught.items()}
            found.append({"horizon": horizon, "rankings": int((sizes > TOP).sum()), **shares})
    return found
