"""Sites whose comments appear in rounds, as when a moderator approves them in batches or a crawler dates them.

That is no incident but the site's way, so nothing is set aside. A forecast made within a round is followed by the
rest of the round, though, and a model that learned from those would take every round for a thread that is taking off.
"""

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.learning.incidents.scan import DAY
from forecaster.threads.corpus import Corpus

STEP = 300.0
# A step is part of a round if so many threads get comments in it, and so many times more than is usual that day.
FEWEST_THREADS, CROWDED = 3, 5.0
TELLING_SHARE, TELLING_ROUNDS = 0.4, 6  # the share of comments in rounds, and their number, on a site that has them
NEWEST = 2000  # threads, by which the site is judged


def comes_in_rounds(corpus: Corpus) -> bool:
    corpus = corpus.select(slice(-NEWEST, None))
    if corpus.end - corpus.start[0] < DAY or not len(corpus.comments):
        return False
    ends = _ends_of_rounds(corpus)
    in_round = ~np.isnan(ends)
    return bool(in_round.mean() > TELLING_SHARE and len(np.unique(ends[in_round])) >= TELLING_ROUNDS)


def with_rounds_at_once(corpus: Corpus) -> Corpus:
    """Each round's comments are dated at its end."""
    comments, owners = corpus.comments.copy(), corpus.owners
    moved = np.minimum(_ends_of_rounds(corpus) - corpus.start[owners], corpus.watched[owners])
    comments[:, 0] = np.fmax(comments[:, 0], moved)
    return corpus.with_comments(comments)


def _ends_of_rounds(corpus: Corpus) -> Floats:
    """Per comment, the time of the last one in its round; NaN if it is in none."""
    times = corpus.start[corpus.owners] + corpus.comments[:, 0]
    steps, own = np.unique(times // STEP, return_inverse=True)
    is_threads_first = (np.diff(own, prepend=-1) != 0) | (np.diff(corpus.owners, prepend=-1) != 0)
    threads = np.bincount(own, is_threads_first)  # that get a comment in each step
    totals, half_day = np.append(0, threads.cumsum()), DAY / 2 / STEP
    around = totals[steps.searchsorted(steps + half_day)] - totals[steps.searchsorted(steps - half_day)]
    usual = around / (2 * half_day)
    crowded = (threads >= FEWEST_THREADS) & (threads > CROWDED * usual)
    goes_on = np.append(False, crowded[:-1] & (np.diff(steps) == 1))
    rounds = np.cumsum(~(goes_on & crowded))[own]
    ends = np.full(rounds.max() + 1, -np.inf)
    np.maximum.at(ends, rounds, times)
    return np.where(crowded[own], ends[rounds], np.nan)
