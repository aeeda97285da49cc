"""How well an alert rule would have done."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from forecaster.alerts.description import describe
from forecaster.alerts.outcome import CAME_TRUE, MISSED, OPEN, Goal
from forecaster.alerts.rulefile import Rule
from forecaster.alerts.threshold import Threshold
from forecaster.backtesting.decayed_count import DecayedCounts
from forecaster.backtesting.rule_replay import Fired, sections_of
from forecaster.backtesting.walk_forward import AT_EVENT, UNSCORED, Replayed
from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Model
from forecaster.threads.corpus import Corpus

LARGE = 0.9  # a surge names no size, so its recall is of the threads that grow larger than this share of them
PROBABILITIES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)  # that a threshold is tried with


def example_rule(train: Corpus, test: Corpus, horizons: Sequence[float]) -> Threshold:
    """For a curve where the user has given no threshold."""
    scored = sorted(horizon for horizon in horizons if horizon < test.watched.max()) or [min(horizons)]
    at_least = max(int(np.quantile(train.sizes, LARGE)) + 1, 2)
    return Threshold(name="example", at_least=at_least, within=scored[len(scored) // 2], probability=0.5)


def evaluate_rule(rule: Rule, test: Corpus, fired: Sequence[Fired], last: Model) -> dict[str, Any]:
    """A thread with an alert is held to the count that the alert named, and any other to that of the `last` model."""
    about = {"rule": rule.name, "about": describe(rule, last)}
    return about | _quality(rule, test, fired, last)[0]


def curve(rule: Threshold, number: int, train: Corpus, test: Corpus, past: Replayed) -> dict[str, Any]:
    """How the first alerts of the threshold with this number would have done, with each probability for its own."""
    chances, window, points = past.chances[number], rule.window(past.last), []
    for probability in PROBABILITIES:
        rows = np.flatnonzero(chances >= probability)
        first = rows[np.unique(past.threads[rows], return_index=True)[1]]
        columns = past.threads[first], past.ages[first], past.targets[number, first], past.windows[number, first]
        fired = [
            Fired(thread, age, Goal(target, age + within))
            for thread, age, target, within in zip(*(column.tolist() for column in columns), strict=True)
        ]
        quality, warned = _quality(rule, test, fired, past.last)
        points.append({"probability": probability, "rule": rule.name, **quality, "warned": warned})
    target = points[0]["target"]
    return {
        "rule": rule.name,
        "at_least": target,
        "per_section": rule.per_section,
        "within": window if window < math.inf else None,
        "points": points,
        "average_precision": None
        if rule.section or rule.per_section
        else _beside_rival(target, train, test, past, chances),
    }


def _quality(rule: Rule, test: Corpus, fired: Sequence[Fired], last: Model) -> tuple[dict[str, Any], float | None]:
    """Also gives the share of the large threads that had an early alert, even one that came too soon to be right.

    An alert is *late* if its thread had reached the goal already. *Precision* is the share of the others that came
    true. *Recall* is the share of the large threads that had such an alert. The *lead* runs from such an alert to its
    goal.

    An alert that is still open where the data end counts against the precision. A hit is known at once and a miss only
    at the deadline, so leaving those out would make any rule perfect whose window outlasts the data.
    """
    threads, ages = np.array([one.thread for one in fired], int), np.array([one.age for one in fired])
    goals, deadlines = (
        np.array([one.goal.comments for one in fired], int),
        np.array([one.goal.deadline for one in fired]),
    )
    watched = np.where(
        deadlines < math.inf, test.watched[threads], math.inf
    )  # the file's end stands for the final size
    counts = test.observed(threads, np.minimum(deadlines, test.watched[threads])).tolist()
    outcomes = np.array([one.goal.outcome(*known) for one, *known in zip(fired, counts, watched, strict=True)], object)
    is_early = test.observed(threads, ages) < goals
    is_right = is_early & (outcomes == CAME_TRUE)

    target, is_large = _large_threads(rule, test, last)
    reaches = test.sizes[threads] >= goals
    if isinstance(rule, Threshold):
        is_large[threads] = False  # one with an alert is held to the target that its alert named
        is_large[threads[reaches | is_right]] = True
    comment_at_goal = test.totals.searchsorted(test.totals[test.first[threads]] + goals) - 1
    leads = test.rows[comment_at_goal[is_right & reaches], 0] - ages[is_right & reaches]

    def share_with(alerts: np.ndarray) -> float | None:
        return float(is_large[np.unique(threads[alerts])].sum() / is_large.sum()) if is_large.any() else None

    return {
        "target": target,
        "threads_reaching": int(is_large.sum()),
        "fired": len(fired),
        "outcomes": {name: int((outcomes == name).sum()) for name in (CAME_TRUE, MISSED, OPEN)},
        "late": int((~is_early).sum()),
        "precision": float(is_right.sum() / is_early.sum()) if is_early.any() else None,
        "recall": share_with(is_right),
        "median_lead": float(np.median(leads)) if len(leads) else None,
    }, share_with(is_early)


def _large_threads(rule: Rule, test: Corpus, last: Model) -> tuple[int, np.ndarray]:
    """The typical size that makes a thread large for this rule, and which threads in its sections reach theirs."""
    sections = sections_of([rule], test)
    in_scope = rule.holds_in(sections)
    among = in_scope if in_scope.any() else ~in_scope
    if isinstance(rule, Threshold):
        targets = rule.targets(last, sections)
    else:
        # With `top` it fires only on threads that are large already, so it is judged on a size that fewer reach.
        large = max(LARGE, 1 - rule.top / 3) if rule.top else LARGE
        targets = np.full(len(test), int(np.quantile(test.sizes[among], large)) + 1)
    return int(np.median(targets[among])), in_scope & (test.sizes >= targets)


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
