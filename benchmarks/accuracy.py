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

from benchmarks.shared.forecasts import moments, ours
from benchmarks.shared.tree_inputs import known_to_trees, of_feature
from forecaster.backtesting.evaluation import BUSIEST, split
from forecaster.cli.shared import inputs, options
from forecaster.common.durations import DAY, HOUR, format_duration
from forecaster.common.errors import InputError
from forecaster.learning.fit import fit
from forecaster.learning.online.timeline import learn_along
from forecaster.learning.scores import SCORED, pinball
from forecaster.model.modelfile import load_model
from forecaster.model.predict import always
from forecaster.threads.polled import as_observed

SHORT = [0.0, HOUR / 4, HOUR, 4 * HOUR], [HOUR, 6 * HOUR, 20 * HOUR]  # ages, and horizons
LONG = [DAY / 4, DAY, 7 * DAY], [DAY, 7 * DAY, 30 * DAY]
FEWEST, LEAST_SEEN = 200, 0.6  # outcomes on each side for a row to be scored, and their share of the test's forecasts
TREES = {
    "loss": "quantile",
    "learning_rate": 0.08,
    "max_leaf_nodes": 8,
    "min_samples_leaf": 30,
    "early_stopping": False,
}


def trees(known, outcomes, asked):
    """Counts tie, and trees of a quantile learn nothing from ties. So each gets a random fraction."""
    target = np.log1p(outcomes + np.random.default_rng(0).random(len(outcomes)))
    fitted = [HistGradientBoostingRegressor(quantile=level, **TREES).fit(known, target) for level in SCORED]
    return np.sort(np.expm1([model.predict(asked) for model in fitted]).T // 1, axis=1).clip(0)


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


def rival_quantiles(train, taught, outcomes, test, asked, features):
    """Train trees on the `outcomes` of the moments `taught`, and forecast the moments `asked`."""
    known, to_forecast = known_to_trees(train, *taught), known_to_trees(test, *asked)
    for feature in features:
        known_column, new_column = of_feature(feature, train, taught[0], outcomes, test, asked[0])
        known, to_forecast = np.column_stack([known, known_column]), np.column_stack([to_forecast, new_column])
    return trees(known, outcomes, to_forecast)


def with_outcomes(corpus, moment, horizon):
    """Which threads were watched to the end of the horizon; their moments; and their new comments."""
    new = corpus.outcomes(*moment, horizon)
    is_seen = ~np.isnan(new)
    return is_seen, [part[is_seen] for part in moment], new[is_seen]


def compare(args):
    (ages, horizons), given = LONG if args.long else SHORT, load_model(args.model)
    corpus = inputs.threads_from(args, given).cut(args.max_age)
    train, test = split(corpus, 0.6)
    if args.learn:
        models = learn_along(corpus, given, args.max_age, args.features, signals=args.signals)
    else:
        models = always(given if args.model else fit(train))
    train, test, rows = as_observed(train), as_observed(test), []
    forecasts = dict(zip(ages, ours(models, test, [moments(test, age) for age in ages], horizons), strict=True))
    for age, (column, horizon) in product(ages, enumerate(horizons)):
        name = f"At {format_duration(age)}, for {format_duration(horizon)}"
        _, taught, outcomes = with_outcomes(train, moments(train, age), horizon)
        is_seen, asked, new = with_outcomes(test, moments(test, age), horizon)
        if min(len(outcomes), len(new)) < FEWEST or is_seen.mean() < LEAST_SEEN:
            scored = f"{len(new):,} of {len(is_seen):,}"
            print(f"{name}: left out, with {len(outcomes):,} outcomes to train on and {scored} to score")
            continue
        means, quantiles = (part[is_seen, column] for part in forecasts[age])
        rival = rival_quantiles(train, taught, outcomes, test, asked, args.features)
        rows.append(measures(means, quantiles, rival, new))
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
