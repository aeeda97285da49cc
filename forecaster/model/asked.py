"""The moments at which past threads are to be forecast."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.threads.corpus import Corpus

log = logging.getLogger(__name__)


class Part(NamedTuple):
    """Some of the rows, and where their threads are found. Those of one thread are adjacent, and ascend in age."""

    corpus: Corpus
    rows: Ints
    threads: Ints
    ages: Floats


class Asked(NamedTuple):
    """A thread and a time for each row of the answer. A row that is in no part has no forecast."""

    ids: Sequence[str]
    times: Floats
    parts: list[Part]


def at_ages(corpus: Corpus, ages: Sequence[float] | None) -> Asked:
    """Every thread at each of the ages, or else as of the last event."""
    if ages:
        threads, marks = np.repeat(np.arange(len(corpus)), len(ages)), np.tile(sorted(ages), len(corpus))
        times = corpus.start[threads] + marks
    else:
        threads, marks = np.arange(len(corpus)), corpus.watched
        times = np.full(len(corpus), corpus.end)
    _warn_of_late(times, corpus)
    return Asked(corpus.ids[threads].tolist(), times, [Part(corpus, np.arange(len(threads)), threads, marks)])


def at_times(corpus: Corpus, ids: Sequence[str], times: Floats) -> Asked:
    """Each thread as it was known at its time, when a later post or comment had not yet revised its start."""
    numbers = {name: number for number, name in enumerate(corpus.ids)}
    threads = np.array([numbers.get(name, -1) for name in ids], np.int64)
    parts = []
    if corpus.drafts:
        drafts = _drafts_at(corpus.drafts, ids, times)
        threads[drafts >= 0] = -1
        parts.append(_part(corpus.drafts, drafts, times))
    parts.append(_part(corpus, threads, times))
    if missing := len(ids) - sum(len(part.rows) for part in parts):
        unknown = sum(name not in numbers for name in ids)
        log.warning(
            "warning: %d of %d rows get no forecast: %d name a thread that is not in the events, and %d a time before "
            "their thread's first event",
            *(missing, len(ids), unknown, missing - unknown),
        )
    _warn_of_late(times, corpus)
    return Asked(ids, times, parts)


def _drafts_at(drafts: Corpus, ids: Sequence[str], times: Floats) -> Ints:
    """For each row, the first draft of its thread that had not yet been revised, or -1."""
    revisions = defaultdict(list)
    for number, (name, revised_at) in sorted(enumerate(drafts.ids), key=lambda draft: draft[1]):
        revisions[name].append((revised_at, number))
    found = np.full(len(ids), -1)
    for row, (name, time) in enumerate(zip(ids, times.tolist(), strict=True)):
        if name in revisions:
            found[row] = next((number for revised_at, number in revisions[name] if time < revised_at), -1)
    return found


def _part(corpus: Corpus, threads: Ints, times: Floats) -> Part:
    """Of the rows whose thread is in this corpus, and had appeared by their time."""
    ages = times - corpus.start[threads]
    rows = np.flatnonzero((threads >= 0) & (ages >= corpus.appeared[threads]))
    rows = rows[np.lexsort((ages[rows], threads[rows]))]
    return Part(corpus, rows, threads[rows], ages[rows])


def _warn_of_late(times: Floats, corpus: Corpus) -> None:
    is_polled = corpus.snapshots and not len(corpus.rows)
    if (late := int((times > corpus.end).sum())) and not is_polled:
        text = "%d of %d forecasts are made from after the last event, and take the silence since then as real"
        log.warning(text, late, len(times))
