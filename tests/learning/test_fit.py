import json
import math

import numpy as np
import pytest
from scipy import stats

from forecaster.backtest.evaluation import evaluate, randomised_pit, split
from forecaster.errors import InputError
from forecaster.events import Event
from forecaster.learning.activity import estimate_activity
from forecaster.learning.examples import draw_examples
from forecaster.learning.fit import fit
from forecaster.learning.loss import log_loss, probability
from forecaster.model.corpus import gather
from forecaster.model.learned.calibration import OUTPUTS
from forecaster.model.learned.site import Expectation
from forecaster.theory import Exponential, Hawkes, Shaped

DAY = 86400.0
MASS, MASS_SHAPE, XI, REPLY_LAG, BACKGROUND_LAG = 8.0, 1.5, 0.6, 900.0, 7200.0


def site(threads, seed, days=10):
    """Threads whose masses vary as a Gamma. The record stops while the last ones still run."""
    rng, events = np.random.default_rng(seed), []
    for number, start in enumerate(np.sort(rng.uniform(0, days * DAY, threads)).tolist()):
        background = Shaped(Exponential(1 / BACKGROUND_LAG), rng.gamma(MASS_SHAPE, MASS / MASS_SHAPE))
        process = Hawkes(background, Exponential(1 / REPLY_LAG), XI)
        name, (times, parents) = str(number), process.simulate(min(DAY, days * DAY - start), seed=rng)
        events.append(Event(name, start, name))
        events += [Event(name, start + t, None, name if p < 0 else "c") for t, p in zip(times, parents, strict=True)]
    return events


@pytest.fixture(scope="module")
def fitted():
    return fit(gather(site(2500, 1)).cut(DAY))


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
    right, wrong = (randomised_pit(each, test, threads, ages, horizon, new) for each in (fitted, model))
    assert stats.kstest(right, "uniform").pvalue > 0.001 > stats.kstest(wrong, "uniform").pvalue


def test_small_site_with_minute_times_and_no_parents_fits_the_same_twice_and_is_covered():
    events = [Event(event.thread_id, event.ts // 60 * 60, event.event_id) for event in site(500, 3)]
    train, test = split(gather(events).cut(DAY), 0.16)
    first, second = fit(train), fit(train)
    assert first.id == second.id
    cells = evaluate(first, train, test, [900.0, 3600.0], [3600.0, 21600.0], [0.95])["cells"]
    assert np.mean([cell["coverage"]["0.95"] for cell in cells]) > 0.93
    json.dumps(cells, allow_nan=False)


def test_too_little_data_is_said_so():
    with pytest.raises(InputError, match=r"too little data to fit: \d+ threads"):
        fit(gather(site(20, 4)))


def test_daily_rhythm_is_found_where_there_is_one(rng):
    times = rng.uniform(0, 20 * DAY, 20000)
    times = times[rng.random(len(times)) < (1 + 0.8 * np.cos(2 * np.pi * (times / DAY - 0.75))) / 1.8]
    activity = estimate_activity(gather(Event(str(time), time) for time in times.tolist()))
    assert abs(activity.argmax() / len(activity) - 0.75) < 0.03
    assert activity.max() == pytest.approx(1.8, 0.1)


@pytest.mark.parametrize(("mean", "square", "shape"), [(0.3, 0.9, 0.5), (12, 40, 3), (50, 50, 300)])
def test_training_law_has_the_scenarios_own_mean_and_variance(mean, square, shape):
    counts, out, pmf = np.arange(2000.0), np.empty(4), []
    for count in counts:
        probability(count, math.lgamma(count + 1), float(mean), float(square), float(shape), out)
        pmf.append(out[0])
    moments = [sum(pmf), counts @ pmf, (counts - mean) ** 2 @ pmf]
    assert moments == pytest.approx([1, mean, square + mean**2 / shape], 1e-4)


def test_training_gradient_matches_finite_differences(model, corpus, rng):
    examples = draw_examples(corpus, Expectation(model.classes), rng)
    rows = rng.integers(len(examples.thread), size=200)
    outputs, step = rng.normal(0, 0.2, (200, OUTPUTS)), rng.normal(0, 1e-5, (200, OUTPUTS))
    change = log_loss(outputs + step, examples, rows)[0] - log_loss(outputs - step, examples, rows)[0]
    assert change / 2 == pytest.approx((log_loss(outputs, examples, rows)[1] * step).sum(axis=1), rel=1e-3, abs=1e-9)
