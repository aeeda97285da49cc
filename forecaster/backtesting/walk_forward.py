"""One pass through the test threads in time order, which is all that a learner allows."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from forecaster.alerts.rulefile import Rule
from forecaster.alerts.threshold import Threshold
from forecaster.backtesting.rule_replay import Fired, RuleReplay, sections_of
from forecaster.common.compiled import Floats, Ints
from forecaster.common.durations import DAY
from forecaster.learning.scores import SCORED
from forecaster.model.base import Model, Moments
from forecaster.model.forecast import forecast
from forecaster.model.gaps import by_gap, futures_after
from forecaster.model.messages import Layout
from forecaster.model.predict import Timeline, moments_along
from forecaster.threads.corpus import Corpus

# These bound the time and memory that a large site takes.
MOST_EVENTS = 200_000  # whose forecasts are scored
MOST_RANKINGS = 500  # moments at which threads are ranked
MOST_RANKED = 150_000  # forecasts made for all of those together
OLDEST_RANKED = 7 * DAY
# Why a row is forecast. A row at one of the ages asked for has that age's index, from zero, and not one of these.
AT_EVENT = -1
UNSCORED = -2  # at an event too, but only for the alert rules
RANKED = -3
FEATURE, SIGNAL = "feature", "signal"
LEAST_CHANCE = 0.002  # of reaching a threshold, under which it may be left at zero


class Replayed(NamedTuple):
    """A row is a thread at one age. Arrays go by row, and then by horizon."""

    layout: Layout
    threads: Ints
    ages: Floats
    group: Ints  # the index of an age asked for, or AT_EVENT, UNSCORED or RANKED
    observed: Ints
    outcomes: Floats  # new comments; NaN where the thread was not watched that long
    mean: Floats
    quantiles: Floats
    pit: Floats
    without: dict[tuple[str, str], Floats]  # by FEATURE or SIGNAL and name: the SCORED quantiles were it unknown
    fired: list[list[Fired]]  # per rule
    chances: Floats  # per threshold, and then by row: at events, the probability of reaching it
    targets: Ints  # likewise, the count that it stood for
    windows: Floats  # and the time that it allowed
    fits: list[tuple[Model, float]]  # each fit's first model, and the time of its first batch's last forecast
    last: Model  # in use at the end


def replay(
    models: Timeline,
    test: Corpus,
    ages: Sequence[float],
    layout: Layout,
    rules: Sequence[Rule],
    thresholds: Sequence[Threshold],
) -> Replayed:
    threads, row_ages, group = _rows(test, ages, min(layout.horizons))
    outcomes = np.column_stack([test.outcomes(threads, row_ages, horizon) for horizon in layout.horizons])
    sections, heeded = sections_of(rules, test)[threads], cache(test.without_repeats)
    uniform = np.random.default_rng(0).random(outcomes.shape)

    observed = np.empty(len(threads), int)
    mean, pit = np.empty(outcomes.shape), np.empty(outcomes.shape)
    quantiles = np.empty((*outcomes.shape, len(layout.probabilities)))
    without: dict[tuple[str, str], Floats] = {}
    chances, targets = np.zeros((len(thresholds), len(threads))), np.zeros((len(thresholds), len(threads)), int)
    windows = np.zeros(chances.shape)
    fits: list[tuple[Model, float]] = []
    alerts = RuleReplay(rules, test)

    def rank(model: Model, rows: Ints, moments: Moments) -> None:
        mean[rows] = forecast(model, moments, layout.horizons, ()).mean

    def score(model: Model, rows: Ints, moments: Moments) -> None:
        mean[rows], _, quantiles[rows], _ = forecast(model, moments, layout.horizons, layout.probabilities)
        pit[rows] = randomised_pit(model, moments, layout.horizons, outcomes[rows], uniform[rows])

    def leave_each_out(model: Model, rows: Ints, moments: Moments) -> None:
        for key, blind in _blinded(model, moments, test, threads[rows]):
            if key not in without:
                without[key] = np.full((*outcomes.shape, len(SCORED)), np.nan)
            without[key][rows] = forecast(model, blind, layout.horizons, SCORED.tolist()).quantiles

    def check_rules(model: Model, rows: Ints, moments: Moments) -> None:
        moment = threads[rows], row_ages[rows]
        crowd = observed[rows] - test.counts(*moment) + heeded(model.usual_repeats).counts(*moment)
        for number, threshold in enumerate(thresholds):
            chances[number, rows] = threshold.chances(model, moments, crowd, sections[rows], LEAST_CHANCE)
            targets[number, rows] = threshold.targets(model, sections[rows])
            windows[number, rows] = threshold.window(model)
        alerts.check(model, moments, threads[rows], row_ages[rows], observed[rows], crowd)

    steps = [  # each with the rows that it applies to
        (rank, group == RANKED),
        (score, group >= AT_EVENT),
        (leave_each_out, group >= 0),
        (check_rules, np.isin(group, (AT_EVENT, UNSCORED))),
    ]
    for model, rows, moments, counts in moments_along(models, test, threads, row_ages):
        observed[rows] = counts
        if not fits or fits[-1][0].filter_id != model.filter_id:
            fits.append((model, float((moments.start + moments.age).max())))
        for step, applies in steps:
            if len(chosen := np.flatnonzero(applies[rows])):
                step(model, rows[chosen], moments.take(chosen))
    forecasts = observed, outcomes, mean, quantiles, pit, without
    return Replayed(layout, threads, row_ages, group, *forecasts, alerts.fired, chances, targets, windows, fits, model)


def _blinded(model: Model, moments: Moments, test: Corpus, threads: Ints) -> Iterator[tuple[tuple[str, str], Moments]]:
    """The moments with each feature unknown in turn, and then each signal."""
    values, titles = test.select(threads).with_features(model.features).features, test.words_of(threads)
    for name in model.features:
        shifts = model.shifts(np.where(np.array(model.features) == name, np.nan, values), titles)
        yield (FEATURE, name), moments._replace(shifts=shifts)
    for name in model.signals:
        is_own = np.array(model.signals)[:, None] == name
        yield (SIGNAL, name), moments._replace(signals=np.where(is_own, np.nan, moments.signals))


def randomised_pit(
    model: Model, moments: Moments, horizons: Sequence[float], outcomes: Floats, uniform: Floats
) -> Floats:
    """Uniform on (0, 1) if the forecasts are right. A count's CDF has steps, and `uniform` picks a point in one."""
    pit = np.empty(outcomes.shape)
    for rows, some, gap in by_gap(moments):
        for column, (inverter, mixture) in enumerate(futures_after(model, some, gap, horizons)[1]):
            below, through = inverter.cdf(mixture, np.nan_to_num(outcomes[rows, column])[:, None] + np.array([-1, 0])).T
            pit[rows, column] = below + uniform[rows, column] * (through - below)
    return pit


def _rows(test: Corpus, ages: Sequence[float], shortest: float) -> tuple[Ints, Floats, Ints]:
    """Each row's thread, age and group, by thread and then by age."""
    event_threads, event_ages = test.events()
    stride = math.ceil(len(event_threads) / MOST_EVENTS)
    is_scored = np.arange(len(event_threads)) % stride == 0
    asked_threads, asked = np.indices((len(test), len(ages))).reshape(2, -1)
    ranked_threads, ranked_ages = ranked_moments(test, shortest)

    threads = np.concatenate([event_threads, asked_threads, ranked_threads])
    row_ages = np.concatenate([event_ages, np.array(ages)[asked], ranked_ages])
    group = np.concatenate([np.where(is_scored, AT_EVENT, UNSCORED), asked, np.full(len(ranked_threads), RANKED)])
    order = np.lexsort((row_ages, threads))
    return threads[order], row_ages[order], group[order]


def ranked_moments(test: Corpus, shortest: float, most: int = MOST_RANKED) -> tuple[Ints, Floats]:
    """At evenly spaced whole seconds, every thread that will be watched for the shortest horizon, and its age."""
    first = test.start + test.appeared
    last = test.start + np.minimum(test.watched - shortest, OLDEST_RANKED)
    whole_span, summed_spans = last.max() - first.min(), np.maximum(last - first, 0).sum()
    spacing = math.ceil(max(whole_span / MOST_RANKINGS, summed_spans / most, 1))
    # Moment number n is at the time n * spacing.
    first_moment, last_moment = np.ceil(first / spacing), np.floor(last / spacing)
    counts = np.maximum(last_moment - first_moment + 1, 0).astype(int)
    threads = np.repeat(np.arange(len(test)), counts)
    times = (first_moment[threads] + places_in_groups(counts)) * spacing
    return threads, np.maximum(times - test.start[threads], 0)


def places_in_groups(sizes: Ints) -> Ints:
    """For groups that are laid end to end, each item's place in its own.

    >>> places_in_groups(np.array([2, 0, 3])).tolist()
    [0, 1, 0, 1, 2]
    """
    return np.asarray(np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes))
