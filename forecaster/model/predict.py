"""Forecasts of past threads, as they stood at given ages."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Model, Moments
from forecaster.model.drift import Drift
from forecaster.model.forecast import Forecasts, forecast
from forecaster.model.messages import Heading, Layout
from forecaster.threads.corpus import Corpus, runs
from forecaster.threads.crowd import without_repeats

log = logging.getLogger(__name__)

BATCH = 4096
Timeline = Iterable[tuple[Model, float]]  # each model, and the time at which the next takes over


def moments_at(
    model: Model, corpus: Corpus, threads: Ints, ages: Floats, shifts: Floats | None = None
) -> Iterator[tuple[slice, Moments, Ints]]:
    """Past threads frozen at given ages, in batches: the rows, their moments and their counts of comments.

    Rows of one thread are adjacent and ascend in age. `shifts` stand in for those that the model would give today.
    """
    if shifts is None:
        shifts = model.shifts(corpus.select(threads).with_features(model.features).features, corpus.words_of(threads))
    for first in range(0, len(threads), BATCH):
        rows = slice(first, first + BATCH)
        owners, marks = threads[rows], ages[rows]
        running = [_running(model, corpus, thread, marks[own]) for thread, own in runs(owners)]
        comments = []
        if model.needs_ages:
            comments = [np.ascontiguousarray(corpus.history(*pair)[:, ::2]) for pair in zip(owners, marks, strict=True)]
        start, inferred = corpus.start[owners], 1 - corpus.posted[owners]
        moments = Moments(np.concatenate(running), start, marks, comments, inferred, shifts[rows])
        yield rows, moments, corpus.observed(owners, marks)


def _running(model: Model, corpus: Corpus, thread: int, marks: Floats) -> Floats:
    start = corpus.start[thread]
    if corpus.ids[thread] not in corpus.unseen:
        return model.fold(start, without_repeats(corpus.thread(thread)), marks)
    # A count changes what is thought of earlier ages, so one pass cannot serve all the marks.
    return np.concatenate([model.fold(start, corpus.history(thread, mark), np.array([mark])) for mark in marks])


def always(model: Model) -> Timeline:
    return [(model, math.inf)]


def by_model(models: Timeline, times: Floats) -> Iterator[tuple[Model, Ints]]:
    """Each model with the ascending rows whose times fall within its use."""
    order = np.argsort(times, kind="stable")
    ascending, done = times[order], 0
    for model, until in models:
        end = int(ascending.searchsorted(until))
        if end > done:
            yield model, np.sort(order[done:end])
        done = end
        if done == len(times):
            return


def moments_along(
    models: Timeline, corpus: Corpus, threads: Ints, ages: Floats, times: Floats | None = None
) -> Iterator[tuple[Model, Ints, Moments, Ints]]:
    """As `moments_at`, with each row under the model that was in use at its time."""
    drift = Drift()
    if times is None:
        times = corpus.start[threads] + ages
    for model, rows in by_model(models, times):
        shifts = model.shifts(drift.values(model, corpus, threads[rows]), corpus.words_of(threads[rows]))
        for some, moments, observed in moments_at(model, corpus, threads[rows], ages[rows], shifts):
            yield model, rows[some], moments, observed


class Predicted(NamedTuple):
    """Some of the forecasts, which belong at `rows` among them all."""

    rows: Ints
    model: str
    headings: list[Heading]
    numbers: Forecasts


def predictions(models: Timeline, corpus: Corpus, layout: Layout, ages: Sequence[float] | None) -> Iterator[Predicted]:
    """For every thread at each of the ages, or else as of the last event. Rows are numbered in that order."""
    if ages:
        threads, marks = np.repeat(np.arange(len(corpus)), len(ages)), np.tile(sorted(ages), len(corpus))
        times = corpus.start[threads] + marks
    else:
        threads, marks = np.arange(len(corpus)), corpus.watched
        times = np.full(len(corpus), corpus.end)
    if late := int((times > corpus.end).sum()):
        log.warning(
            "%d of %d forecasts are made from after the last event, and take the silence since then as real",
            late,
            len(times),
        )
    for model, rows, moments, observed in moments_along(models, corpus, threads, marks, times):
        columns = threads[rows].tolist(), times[rows].tolist(), marks[rows].tolist(), observed.tolist()
        headings = [
            Heading(corpus.ids[one], as_of, age, count, "request", bool(corpus.posted[one]), corpus.is_closed(one, age))
            for one, as_of, age, count in zip(*columns, strict=True)
        ]
        numbers = forecast(model, moments, layout.horizons, layout.probabilities).without_growth(headings)
        yield Predicted(rows, model.id, headings, numbers)


def predict(models: Timeline, corpus: Corpus, layout: Layout, ages: Sequence[float] | None) -> Iterator[bytes]:
    """The messages, in order."""
    waiting: dict[int, bytes] = {}
    done = 0
    for rows, model, headings, numbers in predictions(models, corpus, layout, ages):
        waiting |= zip(rows.tolist(), layout.render(model, headings, *numbers), strict=True)
        while done in waiting:
            yield waiting.pop(done)
            done += 1
