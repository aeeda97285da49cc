"""The learner run through past events, in event time."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from forecaster.learning.online.contest import WAITING
from forecaster.learning.online.learner import Learner
from forecaster.learning.online.sample import MAX_AGE, Sample
from forecaster.model.base import Model
from forecaster.model.predict import Timeline
from forecaster.threads.corpus import Corpus
from forecaster.threads.readings.table import TIME


def learn_along(
    corpus: Corpus,
    start: Model,
    max_age: float,
    features: Sequence[str] = (),
    report: Callable[[str], None] = lambda _: None,
    keep_incidents: bool = False,
    signals: Sequence[str] = (),
) -> Timeline:
    """Each model, with the time at which the next took over. None has seen anything later than its first use.

    The learner is asked at the times of events only, so cutting the events short changes nothing before the cut.
    """
    corpus = corpus.with_features(features or start.features).with_signals(signals or start.signals)
    learner = Learner(start, max_age if max_age < math.inf else MAX_AGE, keep_incidents=keep_incidents)
    appearances = corpus.start + corpus.appeared
    order = np.argsort(appearances, kind="stable").tolist()
    comment_times = corpus.start[corpus.owners] + corpus.comments[:, 0]
    snapshot_times = corpus.snapshots.flat()[1][:, TIME] if corpus.snapshots else np.empty(0)
    times = np.unique(np.concatenate([appearances, comment_times, snapshot_times]))
    threads_by_then = np.sort(appearances).searchsorted(times, "right")
    numbers = {name: number for number, name in enumerate(corpus.ids)}
    sample, offered, new = Sample(), 0, 0
    for now, appeared in zip(times.tolist(), threads_by_then.tolist(), strict=True):
        for thread in order[offered:appeared]:
            name = corpus.ids[thread]
            new += name not in sample.add(name, now, now)
        offered = appeared
        if learner.wants_to_look(new, now, times[0]):
            before, new = learner.model, 0
            members = np.sort(np.fromiter(map(numbers.__getitem__, sample.times), np.int64))
            verdict = learner.look(corpus.select(members).until(now))
            if verdict and verdict.outcome != WAITING:
                report(f"after {offered:,} of {len(corpus):,} threads, {verdict}")
            if learner.model is not before:
                yield before, now
    yield learner.model, math.inf
