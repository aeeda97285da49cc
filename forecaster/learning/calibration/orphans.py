"""Threads as a stream would show them if it had joined too late to see their posts."""

import numpy as np

from forecaster.threads.corpus import Corpus

JOINED_WITHIN = 86400.0  # the stream is taken to have begun about this long ago
POST_MERELY_MISSING = 0.1  # as when it comes late, or is not sent at all


def orphans_of(corpus: Corpus, count: float, rng: np.random.Generator) -> Corpus:
    """About `count` of them. A comment is the first that such a stream sees as often as a silence precedes it."""
    ages, owners = corpus.comments[:, 0], corpus.owners
    first = np.diff(owners, prepend=-1) != 0
    silence = np.where(first, ages, np.diff(ages, prepend=0))
    odds = np.minimum(silence / min(JOINED_WITHIN, corpus.watched.max()), 1) + POST_MERELY_MISSING * first
    picked = np.flatnonzero(rng.random(len(odds)) < count * odds / (odds.sum() + 1e-9))
    picked = picked[np.argsort(corpus.start[owners[picked]] + ages[picked], kind="stable")]
    threads, joined = owners[picked], ages[picked]
    ends = np.cumsum(corpus.stop - corpus.first)[threads]
    parts = [corpus.comments[row:end] - [ages[row], 0, 0] for row, end in zip(picked, ends, strict=True)]
    return Corpus.of(
        ends - picked,
        np.concatenate([np.empty((0, 3)), *parts]),
        ids=corpus.ids[threads],
        start=corpus.start[threads] + joined,
        posted=np.zeros(len(picked)),
        watched=corpus.watched[threads] - joined,
        end=corpus.end,
    )
