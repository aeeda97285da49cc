"""The split, and the scores by age and horizon."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from forecaster.alerts.rulefile import Rule
from forecaster.alerts.threshold import Threshold
from forecaster.backtesting.ranking_quality import ranking_quality
from forecaster.backtesting.rule_quality import curve, evaluate_rule, example_rule
from forecaster.backtesting.walk_forward import AT_EVENT, FEATURE, SIGNAL, Replayed, replay
from forecaster.common.compiled import Floats, Ints
from forecaster.common.errors import InputError
from forecaster.learning.scores import SCORED, pinball
from forecaster.model.fitted.site import SiteModel
from forecaster.model.messages import Layout
from forecaster.model.predict import Timeline
from forecaster.threads.corpus import Corpus

NEIGHBOURS = 100  # training threads behind each forecast of the baseline, and any that tie with them
PIT_BINS = 20
BUSIEST = 0.05  # the share of a row's forecasts, by their mean, that alerts and rankings are about


def split(corpus: Corpus, share: float) -> tuple[Corpus, Corpus]:
    """Earlier and later threads. The earlier ones keep only what had happened when the first later one began."""
    count = int(share * len(corpus))
    if not count:
        raise InputError(f"too little data to split: {len(corpus)} threads")
    train = corpus.select(np.arange(count))
    return train.cut(corpus.start[count] - train.start), corpus.select(np.arange(count, len(corpus)))


def evaluate(
    models: Timeline,
    train: Corpus,
    test: Corpus,
    ages: Sequence[float],
    horizons: Sequence[float],
    intervals: Sequence[float],
    rules: Sequence[Rule] = (),
) -> tuple[dict[str, Any], Replayed]:
    """A forecast is scored only if its thread was watched to the end of the horizon."""
    layout = Layout(horizons, intervals, SCORED.tolist())
    thresholds = [rule for rule in rules if isinstance(rule, Threshold)] or [example_rule(train, test, horizons)]
    past = replay(models, test, ages, layout, rules, thresholds)
    cells, unscored = [], []
    for group, age in [*enumerate(ages), (AT_EVENT, None)]:
        for column in range(len(layout.horizons)):
            has_outcome = ~np.isnan(past.outcomes[:, column])
            if len(rows := np.flatnonzero((past.group == group) & has_outcome)):
                cells.append(_cell(past, rows, column, train, age))
            else:
                unscored.append({"age": age, "horizon": layout.horizons[column]})
    if not cells and test.is_polled:
        raise InputError("no test thread has a snapshot near the end of a horizon; choose --horizons that span several")
    if not cells:
        raise InputError("no test thread was watched to the end of a horizon; choose shorter --age and --horizons")
    alerts = [evaluate_rule(rule, test, fired, past.last) for rule, fired in zip(rules, past.fired, strict=True)]
    results = {
        "model": past.last.id,
        "train_threads": len(train),
        "test_threads": len(test),
        "split_at": float(test.start[0]),
        "cells": cells,
        "unscored": unscored,
        "ranking": ranking_quality(past, train, test),
        "alerts": alerts,
        "curves": [curve(rule, number, train, test, past) for number, rule in enumerate(thresholds)],
        "features": _features(past),
        "signals": [{"name": name, "gain": _gain(past, SIGNAL, name)} for name in past.last.signals],
        "fits": len(past.fits),
    }
    return results, past


def _cell(past: Replayed, rows: Ints, column: int, train: Corpus, age: float | None) -> dict[str, Any]:
    """`age` is None for forecasts made at events."""
    layout = past.layout

    def measure(rows: Ints) -> dict[str, Any]:
        new, quantiles = past.outcomes[rows, column], past.quantiles[rows, column]
        coverage = {
            name: float(np.mean((quantiles[:, low] <= new) & (new <= quantiles[:, high])))
            for name, low, high in layout.intervals
        }
        return {"forecasts": len(new), "coverage": coverage} | _scores(quantiles[:, _scored(layout)], new)

    horizon = layout.horizons[column]
    baseline = None if age is None else _count_only(train, age, horizon, past.observed[rows])
    by_mean = rows[past.mean[rows, column].argsort(kind="stable")]
    busiest = by_mean[-math.ceil(BUSIEST * len(rows)) :]
    return {
        "age": age,
        "horizon": horizon,
        **measure(rows),
        "baseline": None if baseline is None else _scores(baseline, past.outcomes[rows, column]),
        "pit": np.histogram(past.pit[rows, column].clip(0, 1), PIT_BINS, (0, 1))[0].tolist(),
        "busiest": measure(busiest),
    }


def _features(past: Replayed) -> list[dict[str, Any]]:
    features = past.last.effects.features if isinstance(past.last, SiteModel) else ()
    return [
        {"name": feature.name, "type": feature.kind, "gain": _gain(past, FEATURE, feature.name)} for feature in features
    ]


def _gain(past: Replayed, kind: str, name: str) -> float | None:
    """How much lower the score is than with that feature or signal unknown."""
    if (blind := past.without.get((kind, name))) is None:
        return None
    is_scored = ~np.isnan(past.outcomes) & ~np.isnan(blind[:, :, 0])
    if not is_scored.any():
        return None
    new = np.log1p(past.outcomes[is_scored])
    score = pinball(np.log1p(past.quantiles[is_scored][:, _scored(past.layout)]), new, SCORED)
    blind_score = pinball(np.log1p(blind[is_scored]), new, SCORED)
    return 1 - score / blind_score if blind_score else 0.0


def _scored(layout: Layout) -> list[int]:
    """The columns of the quantiles that are scored."""
    return [layout.probabilities.index(level) for level in SCORED]


def _scores(quantiles: Floats, new: Floats) -> dict[str, float]:
    """`quantiles` are at the SCORED levels, whose first and last are the ends of the 95% interval."""
    return {
        "above": float(np.mean(new > quantiles[:, -1])),
        "below": float(np.mean(new < quantiles[:, 0])),
        "pinball_log": pinball(np.log1p(quantiles), np.log1p(new), SCORED),
        "pinball": pinball(quantiles, new, SCORED),
        "median_error": float(np.mean(np.abs(quantiles[:, len(SCORED) // 2] - new))),
    }


def _count_only(train: Corpus, age: float, horizon: float, observed: Ints) -> Floats | None:
    """The quantiles of what followed in the training threads nearest in count so far."""
    threads, ages = np.arange(len(train)), np.full(len(train), age)
    new = train.outcomes(threads, ages, horizon)
    seen = ~np.isnan(new)
    if not seen.any():
        return None
    new, known = new[seen], np.log1p(train.counts(threads, train.last_seen(threads, ages))[seen])
    counts, rows = np.unique(observed, return_inverse=True)
    table = []
    for count in counts:
        distance = np.abs(known - np.log1p(count))
        near = distance <= np.sort(distance)[:NEIGHBOURS][-1]
        table.append(np.quantile(new[near], SCORED, method="inverted_cdf"))
    return np.array(table)[rows]
