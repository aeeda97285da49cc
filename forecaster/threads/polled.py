"""A corpus as it is learned from and scored on, which depends on whether its site is streamed or polled."""

from dataclasses import replace

import numpy as np

from forecaster.threads.corpus import Corpus, may_be_missing
from forecaster.threads.readings import stand_ins
from forecaster.threads.readings.table import AGE, TOTAL


def as_observed(corpus: Corpus) -> Corpus:
    """The threads that are known as most of the site's are. A polled one has stand-ins, and ends at its last snapshot.

    This is decided for the whole site. A thread with no comment looks polled on a streamed site too, and ending only
    those early would teach that comments are commoner than they are.
    """
    if corpus.is_polled or not corpus.snapshots:
        return corpus
    counted, seen = corpus.snapshots.last(TOTAL), corpus.sizes
    lacks_comments = counted - seen > may_be_missing(seen) * (seen > 0)
    # A stream lacks the beginnings of the threads that are older than itself, so they have no say if there are others.
    is_new = corpus.start >= np.min(corpus.start + corpus.appeared, initial=np.inf)
    say = np.sqrt(np.maximum(counted, seen)) * (is_new if (is_new & (seen > 0)).any() else 1)
    if say @ lacks_comments <= say @ ~lacks_comments:
        return corpus.select((seen > 0) | ~lacks_comments)
    corpus = corpus.select(corpus.snapshots.lengths > 0)
    assert corpus.snapshots
    with_rows = corpus.with_comments(*stand_ins.of_all(corpus.snapshots, corpus.posted))
    return replace(with_rows, is_polled=True, unseen={}).cut(corpus.snapshots.last(AGE))
