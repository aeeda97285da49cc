"""Forecasts beside boosted quantile trees, on any file of events or snapshots: python -m benchmarks.accuracy EVENTS

The last 40% of the threads are forecast, by one fit or, with --learn, by the learner. The trees are trained once, on
all that was known before the first of those threads, with one model for each age, horizon and quantile. They see the
model's features and signals too. They are tried in three sizes, with the site's level and without. The variant that
does best on the test is reported, which favours the trees. Files are read as `forecaster backtest` reads them, so a
table of snapshots needs `--fields snapshot_ts=COLUMN,thread_count=COLUMN`.
To install what this needs: pip install '.[benchmarks]'
"""

import argparse
import sys
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.shared.forecasts import moments, ours
from benchmarks.shared.tree_inputs import known_to_trees, of_feature, site_level
from forecaster.backtesting.evaluation import BUSIEST, split
from forecaster.cli.shared import inputs, options
from forecaster.common.durations import DAY, HOUR, format_duration
from forecaster.common.errors import InputError
from forecaster.learning.fit import fit
from forecaster.learning.online.timeline import learn_along
from forecaster.learning.scores import SCORED, pinball
from forecaster.model.base import check_known
from forecaster.model.modelfile import load_model
from forecaster.model.predict import always
from forecaster.threads.polled import as_observed

SHORT = [0.0, HOUR / 4, HOUR, 4 * HOUR], [HOUR, 6 * HOUR, 20 * HOUR]  # ages, and horizons
LONG = [DAY / 4, DAY, 7 * DAY], [DAY, 7 * DAY, 30 * DAY]
FEWEST, LEAST_SEEN = 200, 0.6  # outcomes on each side for a row to be scored, and their share of the test's forecasts
TREES = {"loss": "quantile", "learning_rate": 0.08, "min_samples_leaf": 30, "early_stopping": False, "random_state": 0}
SIZES = [(2, 100), (4, 60), (8, 100)]  # leaves, and trees


class Row(NamedTuple):
    """The results at one age and horizon, or their means."""

    loss: float
    outside: float
    outside_on_busiest: float
    expected: float
    came: float


def loss_of(quantiles, new):
    return pinball(np.log1p(quantiles), np.log1p(new), SCORED)


def measured(means, quantiles, new):
    outside = (new < quantiles[:, 0]) | (new > quantiles[:, -1])
    busiest = np.argsort(means, kind="stable")[-int(np.ceil(BUSIEST * len(new))) :]
    return Row(loss_of(quantiles, new), outside.mean(), outside[busiest].mean(), means.sum(), new.sum())


def rival_quantiles(site, train, taught, outcomes, test, asked):
    """For each variant, train trees on the `outcomes` of the moments `taught`, and forecast the moments `asked`."""
    known, to_forecast = known_to_trees(train, *taught), known_to_trees(test, *asked)
    for feature in train.names:
        known_column, new_column = of_feature(feature, train, taught[0], outcomes, test, asked[0])
        known, to_forecast = np.column_stack([known, known_column]), np.column_stack([to_forecast, new_column])
    # Counts tie, and trees of a quantile learn nothing from ties. So each count gets a random fraction.
    target = np.log1p(outcomes + np.random.default_rng(0).random(len(outcomes)))
    with_level = (
        np.column_stack([known, site_level(site, train.start[taught[0]] + taught[1])]),
        np.column_stack([to_forecast, site_level(site, test.start[asked[0]] + asked[1])]),
    )
    for (leaves, trees), (inputs_taught, inputs_asked) in product(SIZES, [(known, to_forecast), with_level]):
        regressor = partial(HistGradientBoostingRegressor, max_leaf_nodes=leaves, max_iter=trees, **TREES)
        logs = [regressor(quantile=level).fit(inputs_taught, target).predict(inputs_asked) for level in SCORED]
        yield np.sort(np.expm1(logs).T // 1, axis=1).clip(0)


def with_outcomes(corpus, moment, horizon):
    """Which threads were watched to the end of the horizon; their moments; and their new comments."""
    new = corpus.outcomes(*moment, horizon)
    is_seen = ~np.isnan(new)
    return is_seen, [part[is_seen] for part in moment], new[is_seen]


def models_for(args, given, corpus, train, test):
    if args.model and given.provenance.until is not None and given.provenance.until > test.start[0]:
        print("warning: the model was fitted on threads from after the split, which may flatter it", file=sys.stderr)
    if args.learn:
        return learn_along(corpus, given, args.max_age, args.features, signals=args.signals)
    if args.model:
        check_known(given, args.features, args.signals, "add --learn, or leave out --model")
        return always(given)
    return always(fit(train))


def show(name, row, rival_loss):
    print(
        f"{name}: the loss is {row.loss:.4f}, or {row.loss / rival_loss:.3f} times the trees'; {row.outside:.1%} "
        f"outside the 95% interval, and {row.outside_on_busiest:.1%} on the busiest; "
        f"the mean is {row.expected / row.came:.2f} times what came"
    )


def compare(args):
    (ages, horizons), given = LONG if args.long else SHORT, load_model(args.model)
    if args.max_age < ages[0] + horizons[0]:
        raise InputError(
            f"--max-age must be at least {format_duration(ages[0] + horizons[0])} for any outcome to count"
        )
    corpus = inputs.threads_from(args, given).cut(args.max_age)
    train, test = split(corpus, 0.6)
    models = models_for(args, given, corpus, train, test)
    site, train, test = map(as_observed, (corpus, train, test))
    if test.is_polled:  # no snapshot is as young as its post
        ages = [age for age in ages if age]
    forecasts = dict(zip(ages, ours(models, test, [moments(test, age) for age in ages], horizons), strict=True))

    rows, rival_losses = {}, []
    for age, (column, horizon) in product(ages, enumerate(horizons)):
        name = f"At {format_duration(age)}, for {format_duration(horizon)}"
        _, taught, outcomes = with_outcomes(train, moments(train, age), horizon)
        is_seen, asked, new = with_outcomes(test, moments(test, age), horizon)
        if min(len(outcomes), len(new)) < FEWEST or is_seen.mean() < LEAST_SEEN:
            scored = f"{len(new):,} of {len(is_seen):,}"
            print(f"{name}: left out, with {len(outcomes):,} outcomes to train on and {scored} to score")
        elif not new.any():
            print(f"{name}: left out, as no comment came. If threads were watched only to some age, give --max-age")
        else:
            means, quantiles = (part[is_seen, column] for part in forecasts[age])
            rows[name] = measured(means, quantiles, new)
            rivals = rival_quantiles(site, train, taught, outcomes, test, asked)
            rival_losses.append([loss_of(one, new) for one in rivals])
    if not rows:
        raise InputError(
            f"too few threads were watched for long enough: a row needs {FEWEST} outcomes on each side of the split, "
            f"and those of {LEAST_SEEN:.0%} of its forecasts"
        )

    of_best_variant = min(np.transpose(rival_losses), key=np.mean)
    for (name, row), rival_loss in zip(rows.items(), of_best_variant, strict=True):
        show(name, row, rival_loss)
    overall = Row(*np.mean(list(rows.values()), axis=0))
    show(f"All {len(rows)} rows, on {len(corpus):,} threads", overall, of_best_variant.mean())


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for add in (inputs.add_file_options, options.add_learn, options.add_max_age, options.add_features):
        add(parser)
    parser.add_argument(
        "--model", metavar="FILE", help="score this model, or `default`, and fit none; or learn from it"
    )
    parser.add_argument("--long", action="store_true", help="forecast 1, 7 and 30 days ahead")
    try:
        compare(parser.parse_args(arguments))
    except (InputError, OSError) as error:
        raise SystemExit(f"accuracy: {error}") from None


if __name__ == "__main__":
    main()
