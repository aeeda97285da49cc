"""Forecasts of past threads, as they stood at given ages."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import orjson

from forecaster.common.compiled import Floats, Ints
from forecaster.model.asked import Asked, Part
from forecaster.model.base import Model, Moments
from forecaster.model.drift import Drift
from forecaster.model.forecast import Forecasts, forecast
from forecaster.model.messages import Heading, Layout
from forecaster.threads.corpus import Corpus, runs
from forecaster.threads.crowd import without_repeats
from forecaster.threads.late_start import from_age, late_start
from forecaster.threads.readings.stand_ins import last_stretch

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
        polled, observed = corpus.polled(owners, marks), corpus.observed(owners, marks)
        has_stand_ins = polled & ((observed > 0) | corpus.is_polled)
        folded = [_folded(model, corpus, thread, marks[own], any(has_stand_ins[own])) for thread, own in runs(owners)]
        running, late_by = map(np.concatenate, zip(*folded, strict=True))
        comments = []
        if model.needs_ages:
            comments = [np.ascontiguousarray(corpus.history(*pair)[:, ::2]) for pair in zip(owners, marks, strict=True)]
        start, inferred = corpus.start[owners], 1 - corpus.posted[owners]
        signals = corpus.summaries(model.signals, owners, marks)
        moments = Moments(running, start, marks, comments, inferred, shifts[rows], signals)
        moments = _at_last_snapshots(moments, corpus, owners, polled) if polled.any() else moments
        yield rows, moments.posted_later(late_by), observed


def _folded(model: Model, corpus: Corpus, thread: int, marks: Floats, has_stand_ins: bool) -> tuple[Floats, Floats]:
    """The running values at each mark, and the age from which they count."""
    start = corpus.start[thread]
    if not has_stand_ins and corpus.ids[thread] not in corpus.unseen:
        return _fold(model, start, without_repeats(corpus.thread(thread), model.usual_repeats), marks)
    # A count changes what is thought of earlier ages, so one pass cannot serve all the marks.
    each = [_fold(model, start, corpus.history(thread, mark, model.usual_repeats), np.array([mark])) for mark in marks]
    return np.concatenate([running for running, _ in each]), np.concatenate([late_by for _, late_by in each])


def _fold(model: Model, start: float, history: Floats, marks: Floats) -> tuple[Floats, Floats]:
    running, late_by = model.fold(start, history, marks), np.zeros(len(marks))
    age, plain_at = late_start(history) if model.heeds_late_starts else (0.0, math.inf)
    if age and (is_late := marks >= plain_at).any():
        running[is_late], late_by[is_late] = model.fold(start + age, from_age(history, age), marks[is_late] - age), age
    return running, late_by


def _at_last_snapshots(moments: Moments, corpus: Corpus, threads: Ints, polled: np.ndarray) -> Moments:
    """One that no snapshot has shown yet is forecast from its post."""
    assert corpus.snapshots
    ages, stretch = moments.age.copy(), np.zeros(len(threads))
    for row in np.flatnonzero(polled).tolist():
        counts = corpus.snapshots.series(threads[row], ages[row])
        ages[row], stretch[row] = last_stretch(counts, moments.start[row]) if len(counts) else (0.0, 1.0)
    return moments._replace(age=ages, stretch=stretch, gap=moments.age - ages)


def always(model: Model) -> Timeline:
    return [(model, math.inf)]


def by_model(models: Timeline, times: Floats) -> Iterator[tuple[Model, Ints]]:
    """Each model with the ascending rows whose times fall within its use."""
    order = np.argsort(times, kind="stable")
    ascending, done = times[order], 0
    for model, until in models if len(times) else ():
        end = int(ascending.searchsorted(until))
        if end > done:
            yield model, np.sort(order[done:end])
        done = end
        if done == len(times):
            return


def moments_along(
    models: Timeline, corpus: Corpus, threads: Ints, ages: Floats
) -> Iterator[tuple[Model, Ints, Moments, Ints]]:
    """As `moments_at`, with each row under the model that was in use at its time."""
    drift = Drift()
    for model, rows in by_model(models, corpus.start[threads] + ages):
        shifts = model.shifts(drift.values(model, corpus, threads[rows]), corpus.words_of(threads[rows]))
        for some, moments, observed in moments_at(model, corpus, threads[rows], ages[rows], shifts):
            yield model, rows[some], drift.with_usual_signals(model, corpus, moments), observed


class Predicted(NamedTuple):
    """Some of the forecasts, which belong at `rows` among them all."""

    rows: Ints
    model: str
    headings: list[Heading]
    numbers: Forecasts


def predictions(models: Timeline, asked: Asked, layout: Layout) -> Iterator[Predicted]:
    """Those of the rows that have one. A learner's models are made as they are needed, so each is asked for once."""
    drift, parts = Drift(), asked.parts
    rows = np.concatenate([part.rows for part in parts])
    firsts = np.cumsum([0, *(len(part.rows) for part in parts)]).tolist()
    for model, places in by_model(models, asked.times[rows]):
        for part, first, stop in zip(parts, firsts, firsts[1:], strict=False):
            if len(own := places[(places >= first) & (places < stop)] - first):
                some = Part(part.corpus, part.rows[own], part.threads[own], part.ages[own])
                yield from _predicted(model, drift, asked, some, layout)


def _predicted(model: Model, drift: Drift, asked: Asked, part: Part, layout: Layout) -> Iterator[Predicted]:
    corpus, rows, threads, ages = part
    shifts = model.shifts(drift.values(model, corpus, threads), corpus.words_of(threads))
    for some, moments, observed in moments_at(model, corpus, threads, ages, shifts):
        columns = rows[some], threads[some], asked.times[rows[some]], ages[some], observed
        headings = [
            Heading(asked.ids[row], as_of, age, count, "request", bool(corpus.posted[one]), corpus.is_closed(one, age))
            for row, one, as_of, age, count in zip(*(column.tolist() for column in columns), strict=True)
        ]
        for row in np.flatnonzero(moments.gap).tolist():
            headings[row] = headings[row]._replace(gap=float(moments.gap[row]))
        moments = drift.with_usual_signals(model, corpus, moments)
        numbers = forecast(model, moments, layout.horizons, layout.probabilities).without_growth(headings)
        yield Predicted(rows[some], model.id, headings, numbers)


def predict(models: Timeline, asked: Asked, layout: Layout) -> Iterator[bytes]:
    """The messages, in order. A row with no forecast has only its thread and time, and null for its horizons."""
    unanswered = np.setdiff1d(np.arange(len(asked.ids)), np.concatenate([part.rows for part in asked.parts]))
    waiting = {
        row: orjson.dumps({"thread_id": asked.ids[row], "as_of": float(asked.times[row]), "horizons": None})
        for row in unanswered.tolist()
    }
    done = 0
    for rows, model, headings, numbers in predictions(models, asked, layout):
        waiting |= zip(rows.tolist(), layout.render(model, headings, *numbers), strict=True)
        while done in waiting:
            yield waiting.pop(done)
            done += 1
    yield from (waiting[row] for row in sorted(waiting))
