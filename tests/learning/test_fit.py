import json
import math

import numpy as np
import pytest
from scipy import stats

from forecaster.backtesting.evaluation import evaluate, split
from forecaster.backtesting.walk_forward import randomised_pit
from forecaster.common.errors import InputError
from forecaster.events import Event
from forecaster.learning.calibration.examples import draw_examples
from forecaster.learning.calibration.loss import log_loss, probability
from forecaster.learning.description import limits
from forecaster.learning.fit import fit
from forecaster.model.fitted.calibration import OUTPUTS
from forecaster.model.fitted.site import Expectation
from forecaster.model.forecast import forecast
from forecaster.model.predict import always, moments_at
from forecaster.threads.gather import gather
from tests.sites import BACKGROUND_LAG, DAY, HOUR, MASS, MASS_SHAPE, REPLY_LAG, XI, by_time, forecasts, site


def test_fit_recovers_known_parameters(fitted):
    classes = fitted.classes
    mass = classes.share @ classes.mass
    variance = classes.share @ (classes.mass**2 * (1 + 1 / classes.mass_shape)) - mass**2
    size = classes.share * classes.mass / mass
    assert mass == pytest.approx(MASS, 0.06)
    assert mass**2 / variance == pytest.approx(MASS_SHAPE, 0.15)
    assert size @ classes.branching == pytest.approx(XI, 0.05)
    early = np.interp(BACKGROUND_LAG, classes.edges, np.cumsum([0, *(size @ classes.backgrounds)]))
    assert early == pytest.approx(1 - math.exp(-1), abs=0.03)
    assert classes.pooled_kernel() @ np.exp(-classes.rates * REPLY_LAG) == pytest.approx(math.exp(-1), abs=0.05)
    assert classes.activity.size == 0


@pytest.mark.parametrize(("age", "horizon"), [(0.0, 21600.0), (900.0, 3600.0), (3600.0, 72000.0), (14400.0, 21600.0)])
def test_randomised_pit_is_uniform_on_new_threads_and_not_for_a_wrong_model(fitted, model, age, horizon):
    test = gather(site(1500, 2))
    threads = np.flatnonzero(test.watched >= DAY)
    ages = np.full(len(threads), age)
    new = test.outcomes(threads, ages, horizon)
    luck = np.random.default_rng(0).random((len(new), 1))
    right, wrong = (
        randomised_pit(each, next(moments_at(each, test, threads, ages))[1], [horizon], new[:, None], luck)[:, 0]
        for each in (fitted, model)
    )
    assert stats.kstest(right, "uniform").pvalue > 0.001 > stats.kstest(wrong, "uniform").pvalue


def test_small_site_with_minute_times_and_no_parents_fits_the_same_twice_and_is_covered():
    events = [Event(event.thread_id, event.ts // 60 * 60, event.event_id) for event in site(500, 3)]
    train, test = split(gather(events).cut(DAY), 0.16)
    first, second = fit(train), fit(train)
    assert first.id == second.id
    cells = evaluate(always(first), train, test, [900.0, 3600.0], [3600.0, 21600.0], [0.95])[0]["cells"]
    assert np.mean([cell["coverage"]["0.95"] for cell in cells]) > 0.93
    json.dumps(cells, allow_nan=False)


def test_too_little_data_is_said_so():
    with pytest.raises(InputError, match=r"too little data to fit: \d+ threads"):
        fit(gather(site(20, 4)))


def test_intervals_hold_on_the_busiest_threads_of_a_site_grown_busier_since_a_small_fit():
    model = fit(gather(site(100, 5, shape=3)).cut(DAY))
    later = gather(site(1000, 6, mass=15, shape=0.5, pace=1.3))
    for age, horizon in ((900, HOUR), (HOUR, 6 * HOUR), (4 * HOUR, 6 * HOUR)):
        mean, bounds, new = forecasts(model, later, age, horizon)
        busiest = np.argsort(np.where(np.isnan(new), 0, mean))[-50:]
        assert np.mean((new < bounds[:, 0]) | (new > bounds[:, 1]), where=np.isin(np.arange(1000), busiest)) <= 0.14


def test_site_whose_threads_grow_without_bound_is_covered_or_said_to_be_beyond_the_model(fitted):
    shape = {"mass": 3, "xi": 1.25, "pace": 8}
    model = fit(gather(site(400, 7, **shape)).cut(DAY))
    _, bounds, new = forecasts(model, gather(site(1000, 8, **shape)).cut(DAY), HOUR, 20 * HOUR)
    assert np.mean(new > bounds[:, 1], where=~np.isnan(new)) <= 0.05
    assert "beyond the model" in limits(model)[0]
    assert limits(fitted) == []


def test_threads_older_than_the_stream_are_forecast_without_bias():
    shape = {"pace": 6, "life": 10 * DAY, "days": 40}
    model, events = fit(gather(site(1200, 9, **shape))), site(4000, 10, **shape)
    expected = actual = 0
    for joined in np.arange(10, 38, 2) * DAY:
        seen = gather(event for event in events if joined <= event.ts <= joined + DAY + 6 * HOUR)
        old = seen.select((seen.posted == 0) & (seen.start <= joined + DAY))
        threads, ages = np.arange(len(old)), joined + DAY - old.start
        [(_, moments, _)] = moments_at(model, old, threads, ages)
        expected += forecast(model, moments, [6 * HOUR], [0.5]).mean.sum()
        actual += (old.sizes - old.counts(threads, ages)).sum()
    assert 0.7 < expected / actual < 1.4


def test_stream_that_carries_no_posts_is_learned_from_its_first_comments():
    train, test = (gather(event for event in site(800, seed) if event.parent_id).cut(DAY) for seed in (11, 12))
    mean, bounds, new = forecasts(fit(train), test, 0, 6 * HOUR)
    assert mean[new >= 0].sum() == pytest.approx(np.nansum(new), 0.15)
    assert np.mean((new < bounds[:, 0]) | (new > bounds[:, 1])) < 0.06


@pytest.mark.parametrize(("mean", "square", "shape"), [(0.3, 0.9, 0.5), (12, 40, 3), (50, 50, 300)])
def test_training_law_has_the_scenarios_own_mean_and_variance(mean, square, shape):
    counts, out, pmf = np.arange(2000.0), np.empty(4), []
    for count in counts:
        probability(count, math.lgamma(count + 1), float(mean), float(square), float(shape), out)
        pmf.append(out[0])
    moments = [sum(pmf), counts @ pmf, (counts - mean) ** 2 @ pmf]
    assert moments == pytest.approx([1, mean, square + mean**2 / shape], 1e-4)


def test_training_gradient_matches_finite_differences(model, corpus, rng):
    [examples] = draw_examples(corpus, Expectation(model.classes), lambda *_: np.empty((0, 0)), 10, DAY, rng)
    rows = rng.integers(len(examples.thread), size=200)
    outputs, step = rng.normal(0, 0.2, (200, OUTPUTS)), rng.normal(0, 1e-5, (200, OUTPUTS))
    change = log_loss(outputs + step, examples, rows)[0] - log_loss(outputs - step, examples, rows)[0]
    assert change / 2 == pytest.approx((log_loss(outputs, examples, rows)[1] * step).sum(axis=1), rel=1e-3, abs=1e-9)


def crowds(threads, seed):
    """Threads that differ in speed by far more than in size, which never passes 300. No comment names a parent."""
    rng, events = np.random.default_rng(seed), []
    for number, posted in enumerate(np.sort(rng.uniform(0, 20 * DAY, threads)).tolist()):
        name, usual_age = f"t{number}", 1800 * math.exp(rng.normal(0, 1.3))
        ages = np.append(0, usual_age * np.exp(rng.normal(0, 1.2, rng.integers(100, 300))))
        events += [Event(name, posted + age, f"c{i}" if i else name) for i, age in enumerate(ages.tolist())]
    return gather(sorted(events, key=lambda event: event.ts)).cut(DAY)


def test_fast_threads_are_not_taken_for_large_ones_on_a_site_with_a_ceiling():
    model, later = fit(crowds(300, 13)), crowds(500, 14)
    _, medians, new = forecasts(model, later, 300, 20 * HOUR, levels=[0.5])
    seen = later.cut(300.0).sizes
    fastest = np.argsort(seen)[-15:]
    assert (seen + medians[:, 0])[fastest].max() < 400
    assert medians[fastest].sum() == pytest.approx(np.nansum(new[fastest]), rel=0.35)


def test_slow_change_over_a_year_is_followed_and_then_held(fitted):
    paces = enumerate([2.0, 1.6, 1.3, 1.0])  # the same number of comments come ever sooner
    events = by_time(event for n, pace in paces for event in site(250, n, 100, 100 * n * DAY, mass=20, pace=pace))
    posts = gather([Event(str(week), 7 * DAY * week, str(week)) for week in (2, 56, 60, 500)])
    early, late, next_month, years_on = forecasts(fit(gather(events).cut(DAY)), posts, 0, 900)[0]
    assert late > 1.1 * early
    assert next_month == pytest.approx(late, 1e-6) == years_on
    of_ten_days = forecasts(fitted, posts, 0, 900)[0]
    assert of_ten_days == pytest.approx(of_ten_days[0], 1e-6)
