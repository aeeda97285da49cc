"""Learning the effects on a thread's size: the level, then numbers, categories and words, each on what is left."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from forecaster.common.compiled import Floats, Ints
from forecaster.events.event import AUTHOR, TITLE
from forecaster.events.features import TEXT_FROM
from forecaster.learning.averages import (
    SiteAverages,
    Sizes,
    category_averages,
    describe_tallies,
    posting_surge,
    sizes_at,
)
from forecaster.learning.em import age_quantiles
from forecaster.learning.titles import PRIORS, against_neighbours, has_words, regress_on_words, title_weights
from forecaster.model.fitted.effects import BOOLEAN, CATEGORY, NUMBER, WORDS, Effects, Feature, as_shifts
from forecaster.model.fitted.spread import RECENT, WINDOW, Spread, category_keys
from forecaster.model.fitted.word_effects import WordEffects
from forecaster.threads.corpus import Corpus

LATE = 0  # the column of the late size; the other is the early one
STAGES = {NUMBER: 0, BOOLEAN: 0, CATEGORY: 1, WORDS: 2}  # the order in which the kinds explain what is left
AGE_QUANTILES = [0.85, 0.25]  # of the comments, at which the late and the early size are taken
# The level's half-lives in threads, and what each counts for before the data speak.
FOLLOWING, STATIC = {20.0: 0.15, 250.0: 0.65}, {400.0: 0.8}
VOLATILITY_HALF_LIFE = np.array([12.0])
FEW_CODES = 30  # distinct values, up to which a column may well be a list of labels
LEVEL_SPREAD, FEATURE_SPREAD, WORDS_SPREAD = 0.25, 0.3, 0.6  # of the priors on the weights
RANKS = np.array([0.001, 0.003, 0.01, 0.03, *np.linspace(0.05, 0.95, 19), 0.97, 0.99, 0.997, 0.999])
BENDS = (-1.0, 0.0, 1.0, 2.0)  # the normal scores at which a number's effect may change its slope
EVIDENCE = 6.0  # twice the log of a Bayes factor, without which a feature is given no effect
WORDS_EVIDENCE = EVIDENCE + 2 * math.log(len(PRIORS))  # each prior is another chance to pass


class History:
    """The effects on past threads as they stood at the time, and as they stand now."""

    def __init__(self, corpus: Corpus, effects: Effects) -> None:
        self._start, self._weights, self._variances = corpus.start, effects.weights, effects.variances
        sizes = sizes_at(corpus, effects.ages)
        self._averages = SiteAverages(sizes, effects.means, effects.half_lives)
        over_mean = sizes.values - effects.means
        squares = sizes._replace(values=over_mean.clip(0) ** 2)
        self._squares = SiteAverages(squares, effects.variances, VOLATILITY_HALF_LIFE)

        excess = over_mean - self._averages.at(corpus.start) @ effects.weights
        self._post = np.zeros((len(corpus), 2))
        updated = {}
        for feature in sorted(effects.features, key=lambda one: STAGES[one.kind]):
            updated[feature.name], at_post = _replay(feature, corpus, sizes, excess - self._post)
            self._post += at_post
        features = tuple(updated[one.name] for one in effects.features)
        self.effects = replace(effects, level=self.level(np.array([np.inf]))[0], features=features)

    def level(self, times: Floats) -> Floats:
        """(times, 3), as `Effects.level`."""
        volatility = np.zeros(len(times))
        if self._variances.all():
            volatility = 2 * np.log(1 + (self._squares.at(times) / self._variances).max(axis=1))
            volatility += posting_surge(self._start, times)
        return np.column_stack([self._averages.at(times) @ self._weights, volatility])

    def shifts(self, threads: Ints, ages: Floats) -> Floats:
        return as_shifts(self.level(self._start[threads] + ages), self._post[threads])


class _Target(NamedTuple):
    """What the next feature has to explain."""

    corpus: Corpus
    sizes: Sizes
    excess: Floats  # (threads, 2): the log sizes, less all that has been explained so far
    counted: Floats  # each thread's weight: one if it is trained on, and otherwise next to nothing

    def left_by(self, feature: Feature) -> Floats:
        """The excess, less the effect that the feature had on each thread when that was posted."""
        return self.excess - _replay(feature, self.corpus, self.sizes, self.excess)[1]


def learn_effects(corpus: Corpus, chosen: Ints, following: bool) -> History:
    """From the `chosen` threads. A model that a learner keeps `following` the site can also use its quick swings."""
    effects, target = _learn_level(corpus, chosen, following)
    squares = target.excess[:, LATE] ** 2  # before any feature
    kinds = {name: _kind(name, target) for name in corpus.names}
    features = []
    for name in sorted(corpus.names, key=lambda name: (STAGES[kinds[name]], name == AUTHOR)):
        feature = _learn(Feature(name, kinds[name]), target)
        left = target.left_by(feature)
        counted = target.counted * title_weights(corpus) if feature.kind == WORDS else target.counted
        explained = np.average(target.excess[:, LATE] ** 2 - left[:, LATE] ** 2, weights=counted)
        gain = explained / (np.average(squares, weights=counted) + 1e-9)
        features.append(replace(feature, gain=round(float(gain), 4), spread=_spread(feature, corpus)))
        target = target._replace(excess=left)
    return History(corpus, replace(effects, features=tuple(features)))


def _learn_level(corpus: Corpus, chosen: Ints, following: bool) -> tuple[Effects, _Target]:
    """The effects with no feature yet, and what they leave unexplained."""
    some = corpus.select(chosen)
    oldest_usable = np.median(some.watched) * np.array([1, 0.25])
    ages = np.minimum(age_quantiles(some, AGE_QUANTILES), oldest_usable)
    sizes = sizes_at(corpus, ages)
    counted = np.full(len(corpus), 1e-12)
    counted[chosen[np.isfinite(sizes.known_at[chosen, LATE])]] = 1

    means = np.average(sizes.values, axis=0, weights=counted)
    excess = sizes.values - means
    variances = np.average(excess.clip(0) ** 2, axis=0, weights=counted) + 0.05 if following else np.zeros(2)

    prior = FOLLOWING if following else STATIC
    half_lives = np.array(list(prior))
    averages = SiteAverages(sizes, means, half_lives).at(corpus.start)
    # Before the data speak, the late size follows the late averages alone, and the early size the early ones.
    expected = np.kron(np.eye(2), np.array(list(prior.values()))[:, None])
    weights = expected + _ridge(averages, excess - averages @ expected, counted, LEVEL_SPREAD)[0]
    effects = Effects(np.zeros(3), (), np.empty(0), ages, means, variances, half_lives, weights)
    return effects, _Target(corpus, sizes, excess - averages @ weights, counted)


def _spread(feature: Feature, corpus: Corpus) -> Spread:
    """Words have no range to leave. If they had, a flood of one title would take the effect from all other posts."""
    if feature.kind == WORDS:
        return Spread()
    values = corpus.column(feature.name)
    return Spread.of(values[feature.known(values)][-RECENT:], feature.kind == CATEGORY)


def _kind(name: str, target: _Target) -> str:
    """A title is read as words, unless the column holds labels or numbers and those clearly do better as a whole."""
    whole = _kind_of_whole_values(name, target)
    if name != TITLE:
        return whole
    values = target.corpus.column(name)
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    # Each distinct title has one vote, so that a flood of one does not make labels of all the others.
    is_free_text = whole == CATEGORY and len(counts) > FEW_CODES and (counts == 1).mean() > 0.5
    if is_free_text or len(counts) < 2:
        return WORDS
    return _better_kind(name, WORDS, whole, target, target.counted)


def _kind_of_whole_values(name: str, target: _Target) -> str:
    values = target.corpus.column(name)
    numbers = values[values < TEXT_FROM]
    if target.corpus.is_category(name):
        return CATEGORY
    if np.isin(numbers, (0, 1)).all():
        return BOOLEAN
    if (numbers % 1).any():
        return NUMBER

    # Whole numbers may be counts or codes, so let them show which. One value among many, such as a count's zero, may
    # drift as only a category can follow, and so has no say.
    distinct, counts = np.unique(numbers, return_counts=True)
    scored = target.counted
    if len(distinct) > FEW_CODES:
        scored = scored * (values != distinct[counts.argmax()])
    return _better_kind(name, NUMBER, CATEGORY, target, scored)


def _better_kind(name: str, usual: str, other: str, target: _Target, scored: Floats) -> str:
    """The usual kind, unless the other clearly explains more of the late sizes, each weighted by `scored`."""

    def loss(kind: str) -> float:
        """The negative log-likelihood, up to a constant."""
        errors = target.left_by(_learn(Feature(name, kind), target))[:, LATE]
        return float(scored.sum() / 2 * np.log(scored @ errors**2 + 1e-9))

    return other if loss(other) + EVIDENCE < loss(usual) else usual


def _learn(feature: Feature, target: _Target) -> Feature:
    """With its effect, if it explains more than chance would."""
    if not feature.known(target.corpus.column(feature.name)).any():
        return feature
    if feature.kind == WORDS:
        return _learn_words(feature, target)
    if feature.kind == CATEGORY:
        return _learn_category(feature, target)
    return _learn_curve(feature, target)


def _learn_category(feature: Feature, target: _Target) -> Feature:
    corpus, sizes, excess, counted = target
    codes = _codes(corpus.column(feature.name))[1]
    known = codes >= 0
    at_post = category_averages(codes, corpus.start, sizes.known_at[:, LATE], excess[:, LATE].copy())[0]
    weights, evidence = _ridge(at_post[known], excess[known], counted[known], FEATURE_SPREAD)
    return replace(feature, weights=weights) if evidence > EVIDENCE else feature


def _learn_curve(feature: Feature, target: _Target) -> Feature:
    """Ranks make any scale alike, and normal scores leave room at the ends, where few accounts have most followers."""
    values = target.corpus.column(feature.name)
    numbers = values[feature.known(values)]
    # A change of scale in the newest posts cannot have been noticed yet, so they may not stretch the range.
    settled = numbers[:-WINDOW] if len(numbers) > 4 * WINDOW else numbers
    knots, places = np.unique(np.quantile(settled, RANKS, method="nearest"), return_inverse=True)
    known = replace(feature, keys=knots).known(values)
    scores = ndtri(np.bincount(places, RANKS) / np.bincount(places))
    hinges = [np.maximum(scores - bend, 0) / 2 for bend in BENDS]
    at_knots = np.column_stack([np.ones(len(knots)), scores, *hinges])
    columns = np.column_stack([np.interp(values[known], knots, column) for column in at_knots.T])
    weights, evidence = _ridge(columns, target.excess[known], target.counted[known], FEATURE_SPREAD)
    return replace(feature, keys=knots, effects=at_knots @ weights) if evidence > EVIDENCE else feature


def _learn_words(feature: Feature, target: _Target) -> Feature:
    """Choose the prior, and how far to believe the words, by how well each thread was predicted when it was posted."""
    corpus, sizes, excess, counted = target
    counted = counted * title_weights(corpus) * has_words(corpus)
    if not counted.any():
        return feature
    contrast = against_neighbours(excess, counted)
    best, most_evidence = feature, WORDS_EVIDENCE
    for prior in PRIORS:
        at_post, latest = regress_on_words(corpus, sizes.known_at[:, LATE], excess, prior)
        weights, evidence = _ridge(against_neighbours(at_post, counted), contrast, counted, WORDS_SPREAD)
        if evidence > most_evidence:
            best = replace(feature, weights=weights, words=WordEffects.rounded(latest @ weights, prior))
            most_evidence = evidence
    return best


def _replay(feature: Feature, corpus: Corpus, sizes: Sizes, excess: Floats) -> tuple[Feature, Floats]:
    """The feature brought up to date, and the effect that it had on each thread when that was posted."""
    values, known_at, weights = corpus.column(feature.name), sizes.known_at[:, LATE], feature.weights
    if feature.words:
        prior = feature.words.prior
        at_post, latest = regress_on_words(corpus, known_at, excess, prior)
        return replace(feature, words=WordEffects.rounded(latest @ weights, prior)), at_post @ weights
    if not len(weights):  # a number's curve changes only in a fit
        return feature, feature.effect(values)
    keys, codes = _codes(values)
    at_post, latest = category_averages(codes, corpus.start, known_at, excess[:, LATE].copy())
    unseen = describe_tallies(np.zeros((1, 2)))
    seen = (latest != unseen).any(axis=1)
    effects = (latest[seen] @ weights).round(4)
    feature = replace(feature, keys=keys[seen], effects=effects, unseen=(unseen @ weights)[0])
    return feature, at_post @ weights * (codes >= 0)[:, None]


def _codes(values: Floats) -> tuple[Floats, Ints]:
    """The distinct keys, and each value's place among them; -1 where it is unknown."""
    known, codes = ~np.isnan(values), np.full(len(values), -1)
    keys, codes[known] = np.unique(category_keys(values[known]), return_inverse=True)
    return keys, codes


def _ridge(columns: Floats, targets: Floats, counted: Floats, spread: float) -> tuple[Floats, float]:
    """The weights under a normal prior, and for the better target twice the log of the Bayes factor against none."""
    weighted = columns.T * counted
    weights, evidence = [], []
    for target in targets.T:
        noise = np.average(target**2, weights=counted + 1e-12) + 1e-3
        precision = weighted @ columns / noise + np.eye(len(weighted)) / spread**2
        solution = np.linalg.solve(precision, weighted @ target / noise)
        cost_of_weights = np.linalg.slogdet(precision * spread**2)[1]
        weights.append(solution)
        evidence.append(solution @ precision @ solution - cost_of_weights)
    return np.column_stack(weights), float(max(evidence))
