"""Forecasts beside boosted quantile trees, on any file of events or snapshots: python -m benchmarks.accuracy EVENTS

The last 40% of the threads are forecast, by one fit or, with --learn, by the learner. The trees are trained once, on
all that was known before the first of those threads, with one model for each age, horizon and quantile. They see any
--features and --signals too. Files are read as `forecaster backtest` reads them, so a table of snapshots needs
`--fields snapshot_ts=COLUMN,thread_count=COLUMN`. To install what this needs: pip install '.[benchmarks]'
"""

import argparse
from itertools import product

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_extraction import DictVectorizer
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.preprocessing import TargetEncoder

from forecaster.backtesting.evaluation import BUSIEST, split
from forecaster.cli.shared import inputs, options
from forecaster.common.durations import DAY, HOUR, format_duration
from forecaster.common.errors import InputError
from forecaster.events.event import TITLE
from forecaster.learning.fit import fit
from forecaster.learning.online.timeline import learn_along
from forecaster.learning.scores import SCORED, pinball
from forecaster.model.forecast import forecast
from forecaster.model.modelfile import load_model
from forecaster.model.predict import always, moments_along
from forecaster.threads.kinds import DIRECT
from forecaster.threads.polled import as_observed
from forecaster.threads.readings.table import AGE, TOTAL

SHORT = [0.0, HOUR / 4, HOUR, 4 * HOUR], [HOUR, 6 * HOUR, 20 * HOUR]  # ages, and horizons
LONG = [DAY / 4, DAY, 7 * DAY], [DAY, 7 * DAY, 30 * DAY]
FEWEST, LEAST_SEEN = 200, 0.6  # outcomes on each side for a row to be scored, and their share of the test's forecasts
TITLE_PENALTY = 100.0  # of the ridge regression on a title's words
TREES = {
    "loss": "quantile",
    "learning_rate": 0.08,
    "max_leaf_nodes": 8,
    "min_samples_leaf": 30,
    "early_stopping": False,
}


def moments(corpus, age):
    """Threads and their ages. A polled one is forecast at its first snapshot near that age, if it has one."""
    if not corpus.is_polled:
        return np.arange(len(corpus)), np.full(len(corpus), age)
    threads, ages = corpus.events()
    near = np.flatnonzero((ages > 0.7 * age) & (ages < 1.5 * age))
    first = near[np.unique(threads[near], return_index=True)[1]]
    return threads[first], ages[first]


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


def known_to_trees(corpus, threads, ages):
    now = corpus.start[threads] + ages
    columns = [np.column_stack([ages, now % DAY, now // DAY % 7])]
    columns += [] if corpus.is_polled else [of_comments(corpus, threads, ages)]
    return np.hstack([*columns, *(of_readings(readings, threads, ages) for readings in corpus.readings.values())])


def of_feature(name, train, taught, outcomes, test, asked):
    """A column for the `taught` threads, and one for those `asked`.

    A number is given as it is. A category or a title becomes the outcome that it suggests. For a taught thread, that
    is worked out from other threads, or the trees would trust it too much.
    """
    known, new, target = train.column(name)[taught, None], test.column(name)[asked, None], np.log1p(outcomes)
    if name == TITLE:
        words, ridge = DictVectorizer(), Ridge(TITLE_PENALTY)
        known = words.fit_transform(_word_counts(train, taught))
        new = words.transform(_word_counts(test, asked))
        return cross_val_predict(ridge, known, target), ridge.fit(known, target).predict(new)
    if train.is_category(name):
        encoder = TargetEncoder(target_type="continuous", cv=KFold(5))
        return encoder.fit_transform(known, target), encoder.transform(new)
    return known, new


def _word_counts(corpus, threads):
    return [dict.fromkeys(np.frombuffer(words, "<u2").tolist(), 1) for words in corpus.words_of(threads)]


def trees(known, outcomes, asked):
    """Counts tie, and trees of a quantile learn nothing from ties. So each gets a random fraction."""
    target = np.log1p(outcomes + np.random.default_rng(0).random(len(outcomes)))
    fitted = [HistGradientBoostingRegressor(quantile=level, **TREES).fit(known, target) for level in SCORED]
    return np.sort(np.expm1([model.predict(asked) for model in fitted]).T // 1, axis=1).clip(0)


def ours(models, test, asked, horizons):
    """For each of the ages that are `asked`, the means and the quantiles of new comments."""
    threads, ages = map(np.concatenate, zip(*asked, strict=True))
    order = np.lexsort((ages, threads))
    means, quantiles = np.empty((len(order), len(horizons))), np.empty((len(order), len(horizons), len(SCORED)))
    for model, rows, frozen, _ in moments_along(models, test, threads[order], ages[order]):
        means[order[rows]], _, quantiles[order[rows]], _ = forecast(model, frozen, horizons, SCORED.tolist())
    ends = np.cumsum([len(threads) for threads, _ in asked])[:-1]
    return zip(np.split(means, ends), np.split(quantiles, ends), strict=True)


def measures(means, quantiles, rival, new):
    outside = (new < quantiles[:, 0]) | (new > quantiles[:, -1])
    busiest = np.argsort(means, kind="stable")[-int(np.ceil(BUSIEST * len(new))) :]
    scores = (pinball(np.log1p(one), np.log1p(new), SCORED) for one in (quantiles, rival))
    return *scores, outside.mean(), outside[busiest].mean(), means.sum(), new.sum()


def show(name, rows):
    score, rival, outside, on_busiest, expected, actual = np.mean(rows, axis=0)
    print(
        f"{name}: the loss is {score:.4f}, or {score / rival:.3f} times the trees'; {outside:.1%} outside the 95% "
        f"interval, and {on_busiest:.1%} on the busiest; the mean is {expected / actual:.2f} times what came",
        flush=True,
    )


def compare(args):
    (ages, horizons), given = LONG if args.long else SHORT, load_model(args.model)
    corpus = inputs.threads_from(args, given).cut(args.max_age)
    train, test = split(corpus, 0.6)
    if args.learn:
        models = learn_along(corpus, given, args.max_age, args.features, signals=args.signals)
    else:
        models = always(given if args.model else fit(train))
    train, test, rows = as_observed(train), as_observed(test), []
    asked = [moments(test, age) for age in ages]
    forecasts = dict(zip(ages, ours(models, test, asked, horizons), strict=True))
    for (age, moment), (column, horizon) in product(zip(ages, asked, strict=True), enumerate(horizons)):
        earlier, name = moments(train, age), f"At {format_duration(age)}, for {format_duration(horizon)}"
        taught, new = train.outcomes(*earlier, horizon), test.outcomes(*moment, horizon)
        is_taught, is_seen = ~np.isnan(taught), ~np.isnan(new)
        if min(is_taught.sum(), is_seen.sum()) < FEWEST or is_seen.mean() < LEAST_SEEN:
            scored = f"{is_seen.sum():,} of {len(new):,}"
            print(f"{name}: left out, with {is_taught.sum():,} outcomes to train on and {scored} to score")
            continue
        known, to_forecast = known_to_trees(train, *earlier)[is_taught], known_to_trees(test, *moment)[is_seen]
        for feature in args.features:
            columns = of_feature(feature, train, earlier[0][is_taught], taught[is_taught], test, moment[0][is_seen])
            known, to_forecast = np.column_stack([known, columns[0]]), np.column_stack([to_forecast, columns[1]])
        means, quantiles = (part[is_seen, column] for part in forecasts[age])
        rows.append(measures(means, quantiles, trees(known, taught[is_taught], to_forecast), new[is_seen]))
        show(name, rows[-1:])
    if not rows:
        raise InputError(
            f"too few threads were watched for long enough: a row needs {FEWEST} outcomes on each side of the split, "
            f"and those of {LEAST_SEEN:.0%} of its forecasts"
        )
    show(f"All {len(rows)} rows, on {len(corpus):,} threads", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for add in (inputs.add_file_options, options.add_learn, options.add_max_age, options.add_features):
        add(parser)
    parser.add_argument(
        "--model", metavar="FILE", help="score this model, or `default`, and fit none; or learn from it"
    )
    parser.add_argument("--long", action="store_true", help="forecast 1, 7 and 30 days ahead")
    try:
        compare(parser.parse_args())
    except (InputError, OSError) as error:
        raise SystemExit(f"accuracy: {error}") from None
