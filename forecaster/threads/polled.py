"""A corpus as it is learned from and scored on, which depends on whether its site is streamed or polled."""

from dataclasses import replace

from forecaster.threads.corpus import Corpus
from forecaster.threads.readings import stand_ins
from forecaster.threads.readings.table import AGE, TOTAL


def as_observed(corpus: Corpus) -> Corpus:
    """The threads that are known as most of the site's are. A polled one has stand-ins, and ends at its last snapshot.

    This is decided for the whole site. A thread with no comment looks polled on a streamed site too, and ending only
    those early would teach that comments are commoner than they are.
    """
    if corpus.is_polled or not corpus.snapshots:
        return corpus
    has_comments = corpus.sizes > 0
    has_only_counts = (corpus.snapshots.last(TOTAL) > 0) & ~has_comments
    if has_only_counts.sum() <= has_comments.sum():
        return corpus.select(~has_only_counts)
    corpus = corpus.select((corpus.snapshots.lengths > 0) & ~has_comments)
    assert corpus.snapshots
    with_rows = corpus.with_comments(*stand_ins.of_all(corpus.snapshots, corpus.posted))
    return replace(with_rows, is_polled=True).cut(corpus.snapshots.last(AGE))
