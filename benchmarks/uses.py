"""Ranking and early alerts, beside a tuned rule and boosted trees: python -m benchmarks.uses EVENTS

The model, the trees and the choice of rule all come from the first 60% of the threads. Each later thread that was
watched for a day is seen at 64 ages, and all those views compete, as the threads of a busy site do. The trees are tried
in two sizes, with the hour of the day and without, and their best result on the test counts, which favours them. Files
are read as `forecaster backtest` reads them. To install what this needs: pip install '.[benchmarks]'
"""

import argparse
from functools import cached_property
from itertools import product

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import average_precision_score

from benchmarks.shared.forecasts import moments, ours
from benchmarks.shared.tree_inputs import of_comments
from forecaster.backtesting.evaluation import split
from forecaster.cli.shared import inputs
from forecaster.common.durations import DAY, HOUR
from forecaster.common.errors import InputError
from forecaster.learning.fit import fit
from forecaster.learning.scores import SCORED
from forecaster.model.predict import always

AGES = 120 + HOUR / 4 * np.arange(64)
LEADING, LARGE = 0.02, 0.03  # the shares of the views that a ranking shows, and of the threads that deserve an alert
HALF_LIVES, POST_WORTHS = HOUR * 2.0 ** np.arange(-4, 5), (0.01, 0.5, 1, 2, 4)
GRAVITIES, HEAD_STARTS = np.arange(0.3, 2.5, 0.4), (HOUR / 4, 2 * HOUR)
# A thread gives 64 views, so a smaller leaf would learn single threads by heart.
TREES, LEAVES = {"min_samples_leaf": 500, "early_stopping": False, "random_state": 0}, (4, 12)


class Views:
    """Each array has a row for each age, and a column for each thread."""

    def __init__(self, corpus):
        self.corpus = corpus = corpus.select(corpus.watched >= DAY)
        self.moments = [moments(corpus, age) for age in AGES]
        self.counts = np.array([corpus.counts(*moment) for moment in self.moments])
        self.next_hour = np.array([corpus.outcomes(*moment, HOUR) for moment in self.moments])

    def known_to_trees(self, with_hour):
        threads, ages = map(np.concatenate, zip(*self.moments, strict=True))
        hours = with_hour * ((self.corpus.start[threads] + ages) % DAY // HOUR)
        return np.column_stack([ages, hours, self._of_comments])

    @cached_property
    def _of_comments(self):
        return np.vstack([of_comments(self.corpus, *moment) for moment in self.moments])

    def rules(self):
        """Counts that decay, in which the post is worth some comments; and counts over a power of the age."""
        for half_life in HALF_LIVES:
            decayed = np.array([self._decayed(age, half_life) for age in AGES])
            yield from (decayed + worth * 2 ** (-AGES[:, None] / half_life) for worth in POST_WORTHS)
        for gravity, head_start in product(GRAVITIES, HEAD_STARTS):
            yield (self.counts + 0.5) / (AGES[:, None] + head_start) ** gravity

    def ranking(self, scores):
        """The next hour's comments on the leading views, as a share of the most that any choice could have."""
        came, shown = self.next_hour.ravel(), int(LEADING * scores.size)
        return came[np.argsort(-scores, axis=None, kind="stable")[:shown]].sum() / np.sort(came)[-shown:].sum()

    def alerts(self, scores, target):
        """The average precision of each thread's highest score while it had under half of the target."""
        while_early = np.where(2 * self.counts < target, scores, 0)
        return average_precision_score(self.corpus.sizes >= target, while_early.max(axis=0))

    def _decayed(self, age, half_life):
        written, _, counts = self.corpus.comments.T
        is_past = written <= age
        weights = counts[is_past] * 2 ** ((written[is_past] - age) / half_life)
        return np.bincount(self.corpus.owners[is_past], weights, len(self.corpus))


def trees(train, outcomes, loss, test):
    """What each variant of the trees expects of the test's views."""
    for with_hour, leaves in product((False, True), LEAVES):
        model = HistGradientBoostingRegressor(loss=loss, max_leaf_nodes=leaves, **TREES)
        model.fit(train.known_to_trees(with_hour), outcomes.ravel())
        yield model.predict(test.known_to_trees(with_hour)).reshape(test.counts.shape)


def compare(corpus):
    if corpus.snapshots:
        raise InputError("this needs each comment's time, and not snapshots")
    earlier, later = split(corpus, 0.6)
    train, test = Views(earlier), Views(later)
    target = max(np.quantile(corpus.sizes, 1 - LARGE), 4)
    if not len(train.corpus) or not len(test.corpus):
        raise InputError(
            "each side of the split needs threads that were watched for a day, so give several days of posts"
        )
    if not all((views.corpus.sizes >= target).any() for views in (train, test)):
        raise InputError(f"each side of the split needs a thread that reached {target:.0f} comments in its first day")

    forecasts = ours(always(fit(earlier)), test.corpus, test.moments, [HOUR, 20 * HOUR])
    means, quantiles = map(np.array, zip(*forecasts, strict=True))
    # An alert fires on a probability, so the median stands for it. The mean only breaks its ties.
    final = test.counts + quantiles[:, :, 1, SCORED.tolist().index(0.5)] + means[:, :, 1] / 1000

    next_hours = trees(train, train.next_hour, "poisson", test)
    growths = trees(train, np.log1p(train.corpus.sizes) - np.log1p(train.counts), "squared_error", test)
    log_sizes = (np.log1p(test.counts) + growth for growth in growths)

    rules = list(zip(train.rules(), test.rules(), strict=True))
    for name, measure, own, by_trees in (
        ("Ranking", Views.ranking, means[:, :, 0], next_hours),
        ("Alerts", lambda views, scores: views.alerts(scores, target), final, log_sizes),
    ):
        rule = rules[np.argmax([measure(train, scores) for scores, _ in rules])][1]
        of_trees = max(measure(test, scores) for scores in by_trees)
        print(f"{name}: {measure(test, own):.3f}; the rule has {measure(test, rule):.3f}, and the trees {of_trees:.3f}")
    print(f"{(test.corpus.sizes >= target).sum():,} of the {len(test.corpus):,} later threads reached {target:.0f}")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    inputs.add_file_options(parser)
    parser.set_defaults(features=[], signals=[])
    try:
        compare(inputs.threads_from(parser.parse_args(arguments)).cut(DAY))
    except (InputError, OSError) as error:
        raise SystemExit(f"uses: {error}") from None


if __name__ == "__main__":
    main()
