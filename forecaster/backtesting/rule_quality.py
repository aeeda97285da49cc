"""How well an alert rule would have done."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from forecaster.alerts.rulefile import Rule
from forecaster.alerts.threshold import Threshold
from forecaster.backtesting.decayed_count import DecayedCounts
from forecaster.backtesting.rule_replay import Fired
from forecaster.backtesting.walk_forward import AT_EVENT, UNSCORED, Replayed
from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Model
from forecaster.threads.corpus import Corpus

LARGE = 0.9  # a surge names no size, so it is judged on whether the thread grows larger than this share of them
PROBABILITIES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)  # that a threshold is tried with


def example_rule(train: Corpus, test: Corpus, horizons: Sequence[float]) -> Threshold:
    """For a curve where the user has given no threshold."""
    scored = sorted(horizon for horizon in horizons if horizon < test.watched.max()) or [min(horizons)]
    at_least = max(int(np.quantile(train.sizes, LARGE)) + 1, 2)
    return Threshold(name="example", at_least=at_least, within=scored[len(scored) // 2], probability=0.5)


def evaluate_rule(rule: Rule, test: Corpus, fired: Sequence[Fired], last: Model) -> dict[str, Any]:
    """A thread with an alert is held to the count that the alert named, and any other to that of the `last` model."""
    if isinstance(rule, Threshold):
        target, window = rule.target(last), rule.within
    else:
        # With `top` it fires only on threads that are large already, so it is judged on a size that fewer reach.
        large = max(LARGE, 1 - rule.top / 3) if rule.top else LARGE
        target, window = int(np.quantile(test.sizes, large)) + 1, math.inf
    threads, ages = np.array([one.thread for one in fired], int), np.array([one.age for one in fired])
    targets = np.array([one.at_least or target for one in fired], int)
    return {"rule": rule.name, **_quality(test, target, window, threads, ages, targets)}


def curve(rule: Threshold, number: int, train: Corpus, test: Corpus, past: Replayed) -> dict[str, Any]:
    """How the first alerts of the threshold with this number would have done, with each probability for its own.

    Here recall also counts an alert that came too soon to be right, or it would fall along with the probability.
    """
    target, chances, points = rule.target(past.last), past.chances[number], []
    for probability in PROBABILITIES:
        rows = np.flatnonzero(chances >= probability)
        _, first_of_thread = np.unique(past.threads[rows], return_index=True)
        first = rows[first_of_thread]
        alerts = past.threads[first], past.ages[first], past.targets[number, first]
        quality = _quality(test, target, rule.within, *alerts)
        quality["recall"] = _quality(test, target, math.inf, *alerts)["recall"]
        points.append({"probability": probability, "rule": rule.name, **quality})
    return {
        "rule": rule.name,
        "at_least": target,
        "within": rule.within if rule.within < math.inf else None,
        "points": points,
        "average_precision": _beside_rival(target, train, test, past, chances),
    }


def _quality(test: Corpus, target: int, window: float, threads: Ints, ages: Floats, targets: Ints) -> dict[str, Any]:
    """From each alert's thread, age and target.

    An alert is early if the thread is still short of the target, and right if it then gets there in time.

    Precision is the share of early alerts that were right, among those whose outcome is known. Recall is the share of
    the threads that reached the target which had a right alert. Lead time runs from a right alert to the target.
    """
    reaches = test.sizes[threads] >= targets
    lead = np.full(len(threads), math.inf)
    comment_at_target = test.totals.searchsorted(test.totals[test.first[threads]] + targets)[reaches] - 1
    lead[reaches] = test.rows[comment_at_target, 0] - ages[reaches]
    right = (lead > 0) & (lead <= window) & reaches
    expired = (ages + window <= test.watched[threads]) | (window == math.inf)
    judged = right | ((lead > 0) & expired)

    is_large = test.sizes >= target
    is_large[threads] = False  # one with an alert is held to the target that its alert named
    is_large[threads[reaches]] = True
    large = int(is_large.sum())
    return {
        "target": target,
        "threads_reaching": large,
        "fired": len(threads),
        "late": int((lead <= 0).sum()),
        "precision": float(right.sum() / judged.sum()) if judged.any() else None,
        "recall": len(np.unique(threads[right])) / large if large else None,
        "median_lead": float(np.median(lead[right])) if right.any() else None,
    }


def _beside_rival(target: int, train: Corpus, test: Corpus, past: Replayed, chances: Floats) -> dict[str, Any] | None:
    """How well the chance picks the threads that reach the target while they have under half of it, and how well a
    decayed count does that was tuned for the same on the training threads.
    """
    large = int((test.sizes >= target).sum())
    if large in (0, len(test)):
        return None
    threads, ages = train.events()
    early = train.counts(threads, ages) < target / 2
    threads, ages = threads[early], ages[early]
    rival = DecayedCounts(train, threads, ages).tuned(lambda scores: _early_precision(train, target, threads, scores))

    rows = np.flatnonzero(np.isin(past.group, (AT_EVENT, UNSCORED)) & (past.observed < target / 2))
    decayed = DecayedCounts(test, past.threads[rows], past.ages[rows]).by(rival)
    return {
        "threads_reaching": large,
        "forecast": _early_precision(test, target, past.threads[rows], chances[rows]),
        "decayed_count": _early_precision(test, target, past.threads[rows], decayed),
        "half_life": rival.half_life,
    }


def _early_precision(corpus: Corpus, target: int, threads: Ints, scores: Floats) -> float:
    highest = np.zeros(len(corpus))
    np.maximum.at(highest, threads, scores)
    return average_precision(corpus.sizes >= target, highest)


def average_precision(wanted: np.ndarray, scores: Floats) -> float:
    """The mean, over the wanted ones, of the share that is wanted among all that score as high.

    >>> average_precision(np.array([True, False, True, False]), np.array([0.9, 0.5, 0.2, 0.2]))
    0.75
    """
    own = np.sort(scores[wanted])
    as_high = len(scores) - np.sort(scores).searchsorted(own)
    wanted_as_high = len(own) - own.searchsorted(own)
    return float(np.mean(wanted_as_high / as_high)) if len(own) else 0.0
