"""The split, and the scores by age and horizon."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from forecaster.alerts.rulefile import Rule
from forecaster.backtest.rule_quality import evaluate_rule
from forecaster.compiled import Floats, Ints
from forecaster.errors import InputError
from forecaster.learning.scores import pinball
from forecaster.messages import Layout
from forecaster.model.base import Model
from forecaster.model.corpus import Corpus
from forecaster.model.forecast import forecast
from forecaster.model.predict import snapshots_at

SCORED = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])
NEIGHBOURS, PIT_BINS, MOST_EVENTS = 100, 20, 200_000


def split(corpus: Corpus, share: float) -> tuple[Corpus, Corpus]:
    """Earlier and later threads. The earlier ones keep only what had happened when the first later one began."""
    count = int(share * len(corpus))
    if not count:
        raise InputError(f"too little data to split: {len(corpus)} threads")
    train = corpus.select(np.arange(count))
    return train.cut(corpus.start[count] - train.start), corpus.select(np.arange(count, len(corpus)))


def evaluate(
    model: Model,
    train: Corpus,
    test: Corpus,
    ages: Sequence[float],
    horizons: Sequence[float],
    intervals: Sequence[float],
    rules: Sequence[Rule] = (),
) -> dict[str, Any]:
    """A forecast is scored only if its thread was watched to the end of the horizon."""
    if math.inf in horizons:
        raise InputError("a backtest cannot score the horizon `final`, as no thread is known to have ended")
    layout = Layout(horizons, intervals, SCORED.tolist())
    cells: list[dict[str, Any]] = []
    for age in ages:
        cells += _cells(model, layout, train, test, np.arange(len(test)), np.full(len(test), age), age)
    threads, moments = test.events()
    stride = math.ceil(len(threads) / MOST_EVENTS)
    cells += _cells(model, layout, train, test, threads[::stride], moments[::stride], None)
    if not cells:
        raise InputError("no test thread was watched to the end of a horizon; choose shorter --age and --horizons")
    return {
        "model": model.id,
        "train_threads": len(train),
        "test_threads": len(test),
        "split_at": float(test.start[0]),
        "cells": cells,
        "alerts": [evaluate_rule(rule, model, test) for rule in rules],
    }


def randomised_pit(model: Model, corpus: Corpus, threads: Ints, ages: Floats, horizon: float, new: Floats) -> Floats:
    """Uniform on (0, 1) if the forecasts are right, even though counts are discrete."""
    steps = []
    for rows, moments, _ in snapshots_at(model, corpus, threads, ages):
        [(inverter, mixture)] = model.futures(moments, [horizon])
        steps.append(inverter.cdf(mixture, new[rows, None] + np.array([-1, 0])))
    below, through = np.concatenate(steps).T
    return np.asarray(below + np.random.default_rng(0).random(len(new)) * (through - below))


def _cells(
    model: Model, layout: Layout, train: Corpus, test: Corpus, threads: Ints, ages: Floats, age: float | None
) -> list[dict[str, Any]]:
    """One per horizon. `age` is None for forecasts made at events."""
    batches = [
        (forecast(model, moments, layout.horizons, layout.probabilities).quantiles, counts)
        for _, moments, counts in snapshots_at(model, test, threads, ages)
    ]
    ladders, observed = map(np.concatenate, zip(*batches, strict=True))
    scored = [layout.probabilities.index(level) for level in SCORED]
    cells = []
    for column, horizon in enumerate(layout.horizons):
        outcomes = test.outcomes(threads, ages, horizon)
        seen = ~np.isnan(outcomes)
        if not seen.any():
            continue
        new, ladder = outcomes[seen], ladders[seen, column]
        pit = randomised_pit(model, test, threads[seen], ages[seen], horizon, new)
        baseline = None if age is None else _count_only(train, age, horizon, observed[seen])
        coverage = {
            name: float(np.mean((ladder[:, low] <= new) & (new <= ladder[:, high])))
            for name, low, high in layout.intervals
        }
        cell: dict[str, Any] = {"age": age, "horizon": horizon, "forecasts": len(new), "coverage": coverage}
        cell |= _scores(ladder[:, scored], new)
        cell["baseline"] = None if baseline is None else _scores(baseline, new)
        cell["pit"] = np.histogram(pit.clip(0, 1), PIT_BINS, (0, 1))[0].tolist()
        cells.append(cell)
    return cells


def _scores(quantiles: Floats, new: Floats) -> dict[str, float]:
    return {
        "above": float(np.mean(new > quantiles[:, -1])),
        "below": float(np.mean(new < quantiles[:, 0])),
        "pinball_log": pinball(np.log1p(quantiles), np.log1p(new), SCORED),
        "pinball": pinball(quantiles, new, SCORED),
        "median_error": float(np.mean(np.abs(quantiles[:, len(SCORED) // 2] - new))),
    }


def _count_only(train: Corpus, age: float, horizon: float, observed: Ints) -> Floats | None:
    """The quantiles of what followed in the training threads nearest in count so far."""
    new = train.outcomes(np.arange(len(train)), np.full(len(train), age), horizon)
    seen = ~np.isnan(new)
    if not seen.any():
        return None
    new, known = new[seen], np.log1p(train.cut(age).sizes[seen])
    counts, rows = np.unique(observed, return_inverse=True)
    table = []
    for count in counts:
        distance = np.abs(known - np.log1p(count))
        near = distance <= np.sort(distance)[:NEIGHBOURS][-1]
        table.append(np.quantile(new[near], SCORED, method="inverted_cdf"))
    return np.array(table)[rows]
