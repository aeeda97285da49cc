"""What the boosted trees are told about a thread, at some age. None of it comes from after that age."""

from itertools import pairwise

import numpy as np
from sklearn.feature_extraction import DictVectorizer
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.preprocessing import TargetEncoder

from forecaster.common.durations import DAY
from forecaster.events.event import TITLE
from forecaster.model.fitted.word_effects import concatenated
from forecaster.threads.kinds import DIRECT
from forecaster.threads.readings.table import AGE, TOTAL

TITLE_PENALTY = 100.0  # of the ridge regression on a title's words
LEVEL_THREADS = 200


def known_to_trees(corpus, threads, ages):
    now = corpus.start[threads] + ages
    columns = [np.column_stack([ages, now % DAY, now // DAY % 7])]
    columns += [] if corpus.is_polled else [of_comments(corpus, threads, ages)]
    return np.hstack([*columns, *(of_readings(readings, threads, ages) for readings in corpus.readings.values())])


def of_comments(corpus, threads, ages):
    """Counts in the last part of the thread's life, of all comments and of direct replies; and the first and last."""
    rows = []
    for thread, age in zip(threads, ages, strict=True):
        times, kinds, _ = corpus.thread(thread)[corpus.thread(thread)[:, 0] <= age].T
        recent = [times >= share * age for share in (0, 0.5, 0.75, 0.9)]
        direct = [within & (kinds == DIRECT) for within in recent[:2]]
        rows.append([*map(np.count_nonzero, (*recent, *direct)), times.min(initial=age), age - times.max(initial=0)])
    return np.array(rows)


def of_readings(readings, threads, ages):
    """A running total, and its rate since the post and over the last one, two and four readings."""
    known = readings.select(threads).cut(ages)
    columns = [total := known.last(TOTAL), total / np.maximum(ages, 60)]
    for back in (1, 2, 4):
        span = np.maximum(ages - known.last(AGE, back=back), 60)
        columns += [span, (total - known.last(TOTAL, back=back)) / span]
    return np.column_stack(columns)


def site_level(corpus, times):
    """At each time, the mean log size at one day of the latest threads that were a day old by then."""
    threads = np.flatnonzero(corpus.appeared <= DAY)
    sizes = corpus.counts(threads, corpus.last_seen(threads, np.full(len(threads), DAY)))
    sums = np.append(0, np.log1p(sizes).cumsum())
    end = corpus.start[threads].searchsorted(times - DAY, "right")
    first = np.maximum(end - LEVEL_THREADS, 0)
    return (sums[end] - sums[first]) / np.maximum(end - first, 1)


def of_feature(name, train, taught, outcomes, test, asked):
    """A column for the `taught` threads, and one for those `asked`.

    A number is given as it is. A category or a title becomes the outcome that it suggests. For a taught thread, that
    is worked out from other threads, or the trees would trust it too much.
    """
    known, new, target = train.column(name)[taught, None], test.column(name)[asked, None], np.log1p(outcomes)
    if name == TITLE:
        words, ridge, titles = DictVectorizer(), Ridge(TITLE_PENALTY), _word_counts(train, taught)
        if not any(titles):
            return np.zeros(len(taught)), np.zeros(len(asked))
        known = words.fit_transform(titles)
        new = words.transform(_word_counts(test, asked))
        return cross_val_predict(ridge, known, target), ridge.fit(known, target).predict(new)
    if train.is_category(name):
        encoder = TargetEncoder(target_type="continuous", cv=KFold(5))
        return encoder.fit_transform(known, target), encoder.transform(new)
    return known, new


def _word_counts(corpus, threads):
    hashes, edges = concatenated(corpus.words_of(threads))
    return [dict.fromkeys(hashes[first:end].tolist(), 1) for first, end in pairwise(edges)]
