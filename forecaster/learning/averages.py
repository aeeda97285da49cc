"""Running averages of how large past threads grew: over the whole site, and for each value of a category.

A thread counts from the moment at which it reaches the age in question. So the average that a thread meets when it is
posted holds nothing that came later, and what is learned from these averages holds in service too.
"""

from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats, Ints, compiled
from forecaster.threads.corpus import Corpus

STEADINESS = 10.0  # the site's average starts as if it had seen this many ordinary threads
OWN_HALF_LIFE, SITE_HALF_LIFE = 150.0, 10_000.0  # a category forgets by its own threads, and by those of the site
RECENT_POSTS, USUAL_POSTS, BUSY_HOUR = 20, 400, 3.0
SHRINKAGES = (1.5, 10.0)


class Sizes(NamedTuple):
    """Per thread and for the late and the early age: log(1 + comments), and the time from which that is known."""

    values: Floats
    known_at: Floats  # infinity if the thread has not been watched that long


def sizes_at(corpus: Corpus, ages: Floats) -> Sizes:
    threads = np.arange(len(corpus))
    counts = np.column_stack([corpus.counts(threads, np.full(len(corpus), age)) for age in ages])
    return Sizes(np.log1p(counts), np.where(corpus.watched[:, None] >= ages, corpus.start[:, None] + ages, np.inf))


class SiteAverages:
    """For each of the two ages and each half-life, the average excess over `means`."""

    def __init__(self, sizes: Sizes, means: Floats, half_lives: Floats) -> None:
        self._series = []
        for values, known_at, mean in zip(sizes.values.T, sizes.known_at.T, means, strict=True):
            known = known_at < np.inf
            self._series.append((known_at[known], _smooth(values[known] - mean, 0.5 ** (1 / half_lives))))

    def at(self, times: Floats) -> Floats:
        """(times, 2 × half-lives)."""
        return np.hstack([series[known_at.searchsorted(times, "right")] for known_at, series in self._series])


def posting_surge(start: Floats, times: Floats) -> Floats:
    """The log of how far the pace of posts is above what a busy hour explains. It shows before any thread has grown."""
    newest = (start.searchsorted(times, "right") - 1).clip(0)
    recent, usual = (start[newest] - start[(newest - posts).clip(0)] for posts in (RECENT_POSTS, USUAL_POSTS))
    ratio = usual / np.minimum(newest, USUAL_POSTS).clip(1) / (recent / RECENT_POSTS + 1e-9)
    return np.asarray(np.log((ratio / BUSY_HOUR).clip(1)))


def category_averages(codes: Ints, start: Floats, known_at: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """What each thread met when it was posted, and what each code holds now. A negative code is an unknown value."""
    met, latest = _tally(codes, int(codes.max(initial=-1)) + 1, start, known_at, excess)
    return describe_tallies(met), describe_tallies(latest)


def describe_tallies(tallies: Floats) -> Floats:
    """From rows of a sum and a count: the average shrunk a little and a lot, and how well the value is known."""
    total, count = tallies.T
    shrunk = (total / (count + shrinkage) for shrinkage in SHRINKAGES)
    return np.column_stack([*shrunk, count / (count + 1), count / (count + 10), np.ones(len(count))])


@compiled
def _smooth(values: Floats, keep: Floats) -> Floats:
    """Row i is the average after i values, for each share of the past to keep at a step."""
    series = np.zeros((len(values) + 1, len(keep)))
    for column in range(len(keep)):
        total, count = 0.0, 0.0
        for row in range(len(values)):
            total, count = keep[column] * total + values[row], keep[column] * count + 1
            series[row + 1, column] = total / (count + STEADINESS)
    return series


@compiled
def _tally(codes: Ints, size: int, start: Floats, known_at: Floats, excess: Floats) -> tuple[Floats, Floats]:
    met, tallies, touched = np.zeros((len(codes), 2)), np.zeros((size, 2)), np.zeros(size)
    taken = 0
    for thread in range(len(codes) + 1):
        now = start[thread] if thread < len(codes) else np.inf
        while taken < thread and (known_at[taken] <= now or known_at[taken] == np.inf):
            code = codes[taken]
            if code >= 0 and known_at[taken] < np.inf:
                keep = 0.5 ** (1 / OWN_HALF_LIFE + (taken - touched[code]) / SITE_HALF_LIFE)
                tallies[code, 0] = keep * tallies[code, 0] + excess[taken]
                tallies[code, 1] = keep * tallies[code, 1] + 1
                touched[code] = taken
            taken += 1
        if thread < len(codes) and codes[thread] >= 0:
            keep = 0.5 ** ((thread - touched[codes[thread]]) / SITE_HALF_LIFE)
            met[thread, 0], met[thread, 1] = keep * tallies[codes[thread], 0], keep * tallies[codes[thread], 1]
    for code in range(size):
        keep = 0.5 ** ((len(codes) - touched[code]) / SITE_HALF_LIFE)
        tallies[code, 0], tallies[code, 1] = keep * tallies[code, 0], keep * tallies[code, 1]
    return met, tallies
