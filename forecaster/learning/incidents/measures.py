"""What is compared with the site's usual: its posts, its comments for each post, and its features' values."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.learning.incidents.scan import DAY, HALF_LIFE, HOUR, Series
from forecaster.model.fitted.spread import Spread
from forecaster.threads.corpus import Corpus

MOST_SLOTS = 4000
# Past this quantile of size a thread's comments do not count, so that one that goes viral is no incident.
LARGE = 0.98
AGE_QUANTILES = (0.1, 0.25, 0.5, 0.7, 0.85, 0.95)  # of the comments; between two, a thread's pace is taken as even
NEW_BINS = 3  # of those, in which a thread is new
MOST_AGES = 20_000  # of comments, from which the quantiles are taken
BLOCK = 12  # posts; the dispersion is read off how much one such block differs from the next
FEWEST_BLOCKS = 5
APART = 25  # threads, which is further than the copies of one post reach
GROUP, CALM = 60, 0.35  # threads, and the quantile of such groups whose dispersion is taken for the site's
PARTS_OF_DAY = 12
BUSIEST = 4.0  # times the average, beyond which a part of one day adds nothing to the daily rhythm
FEW_DAYS = 5 * DAY  # of history, which leave the daily rhythm in doubt
MEDIAN_CHI_SQUARED = 0.455  # with one degree of freedom


class Slots:
    """Spans of time that hold about as many posts each, so that they suit a site of any pace."""

    def __init__(self, corpus: Corpus) -> None:
        times = np.sort(corpus.start + corpus.appeared, kind="stable")
        last = float((corpus.start + corpus.watched).max())
        posts_in_each = math.ceil(len(times) / MOST_SLOTS)
        self.edges = np.unique(np.append(times[::posts_in_each], last))
        self.posts = self.count(times)
        self.keep = 0.5 ** np.minimum(np.diff(self.edges) / HALF_LIFE.seconds, self.posts / HALF_LIFE.posts)

    def count(self, times: Floats, weights: Floats | None = None) -> Floats:
        return np.bincount(self.of(times), weights, len(self.edges) - 1).astype(float)

    def overlap(self, begins: Floats, ends: Floats) -> Floats:
        """Per slot, the time that it shares with all of these spans."""
        return np.diff(self._time_since(begins) - self._time_since(ends)).clip(0)

    def series(
        self, observed: Floats, exposure: Floats, least_dispersion: float = 1.0, of_comments: bool = False
    ) -> Series:
        exposure = exposure * self._daily_rhythm(observed, exposure, least_dispersion)
        dispersion = max(self._dispersion(observed, exposure), least_dispersion)
        return Series(self.edges, self.posts, self.keep, observed, exposure, dispersion, of_comments)

    def of(self, times: Floats) -> np.ndarray:
        return (self.edges.searchsorted(times, "right") - 1).clip(0, len(self.edges) - 2)

    def _time_since(self, times: Floats) -> Floats:
        """At each edge, summed over the times before it."""
        times, edges = np.sort(times - self.edges[0], kind="stable"), self.edges - self.edges[0]
        before = times.searchsorted(edges)
        return np.asarray(before * edges - np.append(0, times.cumsum())[before])

    def _daily_rhythm(self, observed: Floats, exposure: Floats, dispersion: float) -> Floats:
        """How busy each slot's time of day is on the other days, so that no incident can explain itself."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        parts = np.floor(middles / (DAY / PARTS_OF_DAY)).astype(np.int64)
        parts, part_of_slot = np.unique(parts, return_inverse=True)
        time_of_day, prior = parts % PARTS_OF_DAY, 3 * dispersion  # the prior draws a thin count towards no rhythm
        level = observed.sum() / max(exposure.sum(), 1e-9)
        expected = np.bincount(part_of_slot, exposure * level).astype(float)
        seen = np.minimum(np.bincount(part_of_slot, observed), BUSIEST * expected + prior)

        def on_other_days(counts: Floats) -> Floats:
            return np.asarray(np.bincount(time_of_day, counts)[time_of_day] - counts)

        rhythm = (on_other_days(seen) + prior) / (on_other_days(expected) + prior)
        if self.edges[-1] - self.edges[0] < FEW_DAYS:
            # The other days may be the incident, so they can excuse an odd count but never make a usual one odd.
            own = (seen + prior) / (expected + prior)
            rhythm = rhythm.clip(np.minimum(own, 1), np.maximum(own, 1))
        return np.asarray(rhythm[part_of_slot])

    def _dispersion(self, observed: Floats, exposure: Floats) -> float:
        """By a median, which an incident does not move. Posts that come in batches raise it, as they should."""
        blocks = (self.posts.cumsum() // BLOCK).astype(np.int64)
        seen, exposed = (np.bincount(blocks, values) for values in (observed, exposure))
        both = seen[1:] + seen[:-1]  # in each pair of blocks
        share = exposed[1:] / np.maximum(exposed[1:] + exposed[:-1], 1e-9)  # that the later one should have
        variance = both * share * (1 - share)
        squares = (seen[1:] - both * share)[variance > 0] ** 2 / variance[variance > 0]
        if len(squares) < FEWEST_BLOCKS:
            return 1.0
        return float(np.median(squares)) / MEDIAN_CHI_SQUARED


def post_rate(slots: Slots, corpus: Corpus, counted: np.ndarray) -> Series:
    """Of the posts that are `counted`, over time."""
    observed = slots.count((corpus.start + corpus.appeared)[counted])
    return slots.series(observed, np.diff(slots.edges) / HOUR)


def feature_shares(slots: Slots, corpus: Corpus, name: str, is_category: bool) -> Iterator[Series]:
    """For each part of a feature's range, the posts in it among those that have a value."""
    values = corpus.column(name)
    spread = Spread.of(values, is_category)
    parts, width = spread.parts(values), len(slots.posts)
    cells = (parts * width + slots.of(corpus.start + corpus.appeared))[parts >= 0]
    counts = np.bincount(cells, minlength=len(spread.shares) * width).reshape(-1, width).astype(float)
    known = counts.sum(axis=0)
    for observed in counts[counts.any(axis=1)]:
        yield Series(slots.edges, slots.posts, slots.keep, observed, known, 1.0)


class Comments:
    """The comments that threads got, beside those that threads of their ages usually get."""

    def __init__(self, corpus: Corpus) -> None:
        ages, owners = corpus.comments[:, 0], corpus.owners
        self._corpus, self._times = corpus, corpus.start[owners] + ages
        self._counts = _capped_counts(corpus)
        every = 1 + len(ages) // MOST_AGES
        edges = _age_edges(ages[self._counts > 0][::every])
        self._bins = np.sum([ages > edge for edge in edges[1:-1]], axis=0)
        # Per bin of age: when each thread entered it and left it, and the comments that it gets in a second there.
        watched = np.maximum(corpus.watched, corpus.appeared)
        self._spans = [
            (corpus.start + corpus.appeared.clip(low, high), corpus.start + watched.clip(low, high))
            for low, high in pairwise(edges.tolist())
        ]
        seconds = np.array([(left - entered).sum() for entered, left in self._spans])
        self._paces = np.bincount(self._bins, self._counts, len(seconds)) / np.maximum(seconds, 1e-9)
        self.dispersion = _dispersion_of_sizes(np.bincount(owners, self._counts, len(corpus)).astype(float))

    def by_slot(self, slots: Slots) -> tuple[Series, Series, Series]:
        """On all threads, on new ones and on old ones."""
        is_new = self._bins < NEW_BINS
        observed = [slots.count(self._times, self._counts * chosen) for chosen in (is_new, ~is_new)]
        by_bin = [pace * slots.overlap(*span) for pace, span in zip(self._paces, self._spans, strict=True)]
        expected = [np.sum(by_bin[:NEW_BINS], axis=0), np.sum(by_bin[NEW_BINS:], axis=0)]
        whole = slots.series(observed[0] + observed[1], expected[0] + expected[1], self.dispersion, of_comments=True)
        return (
            whole._replace(is_whole_feed=True),
            slots.series(observed[0], expected[0], self.dispersion, of_comments=True),
            slots.series(observed[1], expected[1], self.dispersion, of_comments=True),
        )

    def by_thread(self) -> tuple[Floats, Floats]:
        """Observed and expected, as (threads, 2) for while the thread was new and once it was old."""
        is_new, owners, threads = self._bins < NEW_BINS, self._corpus.owners, len(self._corpus)
        observed = [np.bincount(owners, self._counts * chosen, threads) for chosen in (is_new, ~is_new)]
        by_bin = [pace * (left - entered) for pace, (entered, left) in zip(self._paces, self._spans, strict=True)]
        expected = [np.sum(by_bin[:NEW_BINS], axis=0), np.sum(by_bin[NEW_BINS:], axis=0)]
        return np.column_stack(observed), np.column_stack(expected)


def _capped_counts(corpus: Corpus) -> Floats:
    """Per row of comments, how many of them count: none once their thread has become large."""
    counts = corpus.comments[:, 2] * _after_appearing(corpus)
    first_rows = np.append(0, np.cumsum(corpus.stop - corpus.first))
    earlier = counts.cumsum() - counts
    earlier_in_thread = earlier - earlier[first_rows[corpus.owners]]
    largest = max(float(np.quantile(corpus.sizes, LARGE)), 2.0)
    return np.asarray(np.minimum(counts, (largest - earlier_in_thread).clip(0)))


def _age_edges(ages: Floats) -> Floats:
    """Of the bins into which these comments' ages fall."""
    inner = np.quantile(ages, AGE_QUANTILES) if len(ages) else np.zeros(len(AGE_QUANTILES))
    return np.concatenate([[0], np.maximum(inner, 1.0), [max(ages.max(initial=0), 1.0)]])


def _after_appearing(corpus: Corpus) -> np.ndarray:
    """Per comment. One that first showed us its thread is there by selection, and says nothing of the pace."""
    appeared = corpus.appeared[corpus.owners]
    return np.asarray((corpus.comments[:, 0] > appeared) | ((appeared == 0) & (corpus.posted[corpus.owners] > 0)))


def _dispersion_of_sizes(sizes: Floats) -> float:
    """Their variance over their mean, times the number of alike threads that come together, as a post's copies do.

    Variances come from the differences between nearby threads, and a calm group of threads is taken, so that an
    incident does not add to them.
    """
    if (pairs := len(sizes) - APART) <= 0:
        return 1.0
    groups = np.arange(pairs) * max(pairs // GROUP, 1) // pairs
    earlier, later = sizes[:pairs], sizes[APART:]
    apart = np.bincount(groups, (later - earlier) ** 2) / 2
    totals = np.bincount(groups, earlier + later) / 2
    # Beside both threads of a pair, since one of them may lie in an outage, where all threads are alike.
    steps = np.diff(sizes) ** 2 / 2
    adjacent = np.bincount(groups, steps[:pairs] + steps[-pairs:]) / 2
    if not (live := adjacent > 0).any():
        return 1.0
    alike = np.clip(np.median(apart[live] / adjacent[live]), 1, APART)
    return max(float(alike * np.quantile(apart[live] / np.maximum(totals[live], 1), CALM)), 1.0)
