"""Forecasts of past threads, as they stood at given ages."""

from collections.abc import Iterator, Sequence

import numpy as np

from forecaster.compiled import Floats, Ints
from forecaster.messages import Heading, Layout
from forecaster.model.base import Model, Moments
from forecaster.model.corpus import Corpus, runs
from forecaster.model.forecast import forecast

BATCH = 4096


def snapshots_at(model: Model, corpus: Corpus, threads: Ints, ages: Floats) -> Iterator[tuple[slice, Moments, Ints]]:
    """Past threads frozen at given ages, in batches: the rows, their moments and their counts of comments.

    Rows of one thread are adjacent and ascend in age.
    """
    for first in range(0, len(threads), BATCH):
        rows = slice(first, first + BATCH)
        owners, marks = threads[rows], ages[rows]
        running, counts = [], []
        for thread, own in runs(owners):
            running.append(model.fold(corpus.start[thread], corpus.thread(thread), marks[own]))
            counts.append(corpus.counts(thread, marks[own]))
        observed = np.concatenate(counts)
        pairs = zip(owners, observed, strict=True) if model.needs_ages else ()
        comments = [np.ascontiguousarray(corpus.thread(thread)[:count, ::2]) for thread, count in pairs]
        yield rows, Moments(np.concatenate(running), corpus.start[owners], marks, comments), observed


def predict(model: Model, corpus: Corpus, layout: Layout, ages: Sequence[float] | None) -> Iterator[bytes]:
    """A message for every thread at each of the ages, or else as of the last event."""
    each = sorted(ages) if ages else [0.0]
    threads = np.repeat(np.arange(len(corpus)), len(each))
    marks = np.tile(each, len(corpus)) if ages else corpus.watched
    times = corpus.start[threads] + marks if ages else np.full(len(corpus), corpus.end)
    for rows, moments, observed in snapshots_at(model, corpus, threads, marks):
        columns = threads[rows].tolist(), times[rows].tolist(), marks[rows].tolist(), observed.tolist()
        headings = [
            Heading(corpus.ids[thread], as_of, age, count, "request", bool(corpus.posted[thread]))
            for thread, as_of, age, count in zip(*columns, strict=True)
        ]
        numbers = forecast(model, moments, layout.horizons, layout.probabilities)
        yield from layout.render(model.id, headings, *numbers)
