"""How well an alert rule would have done."""

import math
from typing import Any

import numpy as np

from forecaster.alerts.marks import Marks
from forecaster.alerts.rulefile import Rule
from forecaster.alerts.threshold import Threshold
from forecaster.model.base import Model
from forecaster.model.corpus import Corpus
from forecaster.model.predict import snapshots_at

LARGE = 0.9  # a surge names no size, so it is judged on whether the thread grows larger than this share of them


def evaluate_rule(rule: Rule, model: Model, test: Corpus) -> dict[str, Any]:
    """An alert is early if the thread is still short of the target, and right if it then gets there in time.

    Precision is the share of early alerts that were right, among those whose outcome is known. Recall is the share of
    the threads that reached the target which had a right alert. Lead time runs from a right alert to the target.
    """
    if isinstance(rule, Threshold):
        target, window = rule.at_least, rule.within
    else:
        target, window = int(np.quantile(test.sizes, LARGE)) + 1, math.inf
    reached = np.full(len(test), math.inf)
    large = np.flatnonzero(test.sizes >= target)
    reached[large] = test.comments[test.bounds[large] + target - 1, 0]

    threads, ages = test.events()
    marks: list[Marks] = [{} for _ in range(len(test))]
    fired = []
    for rows, moments, observed in snapshots_at(model, test, threads, ages):
        own = [marks[thread] for thread in threads[rows]]
        fired += [rows.start + row for row, _ in rule.check(model, moments, observed.astype(float), own)]
    lead = reached[threads[fired]] - ages[fired]
    right = (lead > 0) & (lead <= window) & (lead < math.inf)
    expired = (ages[fired] + window <= test.watched[threads[fired]]) | (window == math.inf)
    judged = right | ((lead > 0) & expired)
    return {
        "rule": rule.name,
        "target": target,
        "threads_reaching": len(large),
        "fired": len(fired),
        "late": int((lead <= 0).sum()),
        "precision": float(right.sum() / judged.sum()) if judged.any() else None,
        "recall": float(right.sum() / len(large)) if len(large) else None,
        "median_lead": float(np.median(lead[right])) if right.any() else None,
    }
