"""What must hold for every kernel and every background."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from forecaster.theory import (
    Constant,
    Exponential,
    ExponentialSum,
    Function,
    Gamma,
    Hawkes,
    LogNormal,
    Piecewise,
    PowerLaw,
    Shaped,
    Weibull,
)

# Each takes the unit of time.
KERNELS = {
    "exponential": lambda unit: Exponential(0.5 / unit),
    "sum": lambda unit: ExponentialSum([20 / unit, 0.1 / unit], [0.4, 0.6]),
    "power law": lambda unit: PowerLaw(0.4, 0.05 * unit),
    "wide lognormal": lambda unit: LogNormal(2 * unit, 1.8),
    "sharp lognormal": lambda unit: LogNormal(2 * unit, 0.05),
    "singular weibull": lambda unit: Weibull(0.3, unit),
    "peaked weibull": lambda unit: Weibull(3, 2 * unit),
    "singular gamma": lambda unit: Gamma(0.2, 5 * unit),
    "peaked gamma": lambda unit: Gamma(4, 0.5 * unit),
    "scipy uniform": lambda unit: stats.uniform(unit, 1.5 * unit),
    "scipy pareto": lambda unit: stats.pareto(1.2, scale=0.7 * unit),
    "scipy arcsine": lambda unit: stats.beta(0.5, 0.5, scale=3 * unit),
}
BACKGROUNDS = {
    "constant": Constant(0.4),
    "exponential": Shaped(Exponential(0.2), 9),
    "singular": Shaped(Weibull(0.5, 6), 9),
    "scipy": Shaped(stats.fisk(2, scale=7), 9),
    "piecewise": Piecewise([1, 4, 7, 9, math.inf], [2, 0.1, 1.5, 0]),
    "function": Function(lambda age: 0.5 + 0.5 * np.sin(3 * age), until=12),
    "scalar function": Function(lambda age: 1.0 if age < 7.3 else math.exp(-age / 9), until=40),
}
COMMENTS, NOW, HORIZON = np.array([1.5, 2, 2, 4.2, 4.9, 5]), 5.0, 8.0
PATHS = 40_000
# By the Dvoretzky-Kiefer-Wolfowitz inequality a true CDF is this far from the sample's once in 100,000 draws.
SAMPLING_ERROR = math.sqrt(math.log(2e5) / (2 * PATHS))


def assert_simulation_agrees(new, seed=1):
    sample = new.rvs(PATHS, seed)
    counts = np.unique(sample)
    assert new.cdf(counts) == pytest.approx(
        np.searchsorted(np.sort(sample), counts, "right") / PATHS, abs=SAMPLING_ERROR
    )
    assert sample.mean() == pytest.approx(new.mean(), abs=4.5 * new.std() / math.sqrt(PATHS))


@pytest.fixture(params=KERNELS, scope="module")
def family(request):
    return KERNELS[request.param]


@pytest.fixture(scope="module")
def process(family):
    return Hawkes(Shaped(Weibull(1.3, 6), 5), family(1.0), 0.7)


@pytest.fixture(scope="module")
def new(process):
    return process.forecast(HORIZON, COMMENTS, NOW)


def test_inversion_agrees_with_simulation(new):
    assert_simulation_agrees(new)


def test_the_pmf_has_the_stated_moments_and_pgf(new):
    counts, x = np.arange(600), np.array([0, -1, 0.3 + 0.6j, 1j, 1])
    pmf = new.pmf(counts)
    assert pmf[0] == pytest.approx(new.p_no_new())
    assert new.sf(counts).sum() == pytest.approx(new.mean(), rel=1e-4)
    assert new.sf(counts) @ (2 * counts + 1) == pytest.approx(new.var() + new.mean() ** 2, rel=1e-4)
    assert x[:, None] ** counts @ pmf == pytest.approx(new.pgf(x), abs=1e-5)


def test_a_quantile_is_the_smallest_count_that_reaches_its_level(new):
    levels = np.array([0.9, 0.001, 0.5, 0.9999, 0.1, 0.5])
    counts = new.ppf(levels)
    assert (new.cdf(counts) >= levels).all()
    assert (new.cdf(counts - 1) < levels).all()


def test_no_further_comment_has_the_papers_probability(process, new):
    ages = NOW - COMMENTS
    replies = 0.7 * (process.kernel.sf(ages) - process.kernel.sf(ages + HORIZON)).sum()
    direct = 5 * np.diff(stats.weibull_min(1.3, scale=6).cdf([NOW, NOW + HORIZON]))[0]
    assert new.p_no_new() == pytest.approx(math.exp(-direct - replies), rel=1e-6)


@pytest.mark.parametrize(("unit", "origin"), [(3600.0, 1.7e9), (1e-7, 0.0)])
def test_the_unit_and_origin_of_time_do_not_matter(family, new, unit, origin):
    process = Hawkes(Shaped(Weibull(1.3, 6 * unit), 5), family(unit), 0.7)
    moved = process.forecast(HORIZON * unit, origin + COMMENTS * unit, origin + NOW * unit, origin)
    assert moved.mean() == pytest.approx(new.mean(), rel=1e-6)
    assert moved.cdf([2, 10, 40]) == pytest.approx(new.cdf([2, 10, 40]), abs=1e-6)


def test_a_path_of_horizons_agrees_with_each_alone(process):
    horizons = [0, 0.01, 3, HORIZON, math.inf]
    path = process.forecast(horizons, COMMENTS, NOW)
    alone = [process.forecast(horizon, COMMENTS, NOW) for horizon in horizons]
    assert path.mean() == pytest.approx([each.mean() for each in alone], rel=1e-6)
    assert path.cdf([0, 7]) == pytest.approx(np.array([each.cdf([0, 7]) for each in alone]), abs=1e-6)
    assert (np.diff(path.mean()) > 0).all()


@pytest.mark.parametrize("xi", [1.0, 1.15])
def test_critical_and_supercritical_threads_agree_with_simulation(family, xi):
    assert_simulation_agrees(Hawkes(Constant(0.2), family(1.0), xi).forecast(1.5, COMMENTS, NOW))


def test_a_subtree_is_a_thread_whose_background_is_the_kernel(process):
    x, ages = np.array([0, 0.5, -0.8j, 1]), [0, 2.7, math.inf]
    alike = Hawkes(Shaped(process.kernel, 0.7), process.kernel, 0.7)
    assert process.subtree_pgf(ages, x) == pytest.approx(alike.pgf(ages, x), abs=1e-7)


def test_the_log_likelihood_is_the_textbook_sum(process):
    kernel, background, now = process.kernel, stats.weibull_min(1.3, scale=6), 6.0
    rates = [5 * background.pdf(t) + 0.7 * kernel.pdf(t - COMMENTS[t > COMMENTS]).sum() for t in COMMENTS[:4]]
    expected = 5 * background.cdf(now) + 0.7 * (1 - kernel.sf(now - COMMENTS[:4])).sum()
    assert process.log_likelihood(COMMENTS[:4] + 100, now + 100, 100) == pytest.approx(np.log(rates).sum() - expected)


def test_simulated_replies_follow_their_parents_by_the_kernel(family):
    kernel = family(1.0)
    times, parents = Hawkes(Piecewise([0, 1e-6], [4e9]), kernel, 0.5).simulate(1e9, seed=2)
    replies = np.flatnonzero(parents >= 0)
    assert (np.diff(times) >= 0).all()
    assert (parents[replies] < replies).all()
    lags, probes = times[replies] - times[parents[replies]], kernel.isf(np.array([0.2, 0.5, 0.8]))
    assert (lags[:, None] > probes).mean(axis=0) == pytest.approx([0.2, 0.5, 0.8], abs=0.03)


def test_a_process_survives_pickling(process, new):
    assert pickle.loads(pickle.dumps(process)).forecast(HORIZON, COMMENTS, NOW).mean() == new.mean()


@pytest.mark.parametrize("name", BACKGROUNDS)
@pytest.mark.parametrize("kernel", [Exponential(0.5), LogNormal(1, 1)], ids=repr)
def test_every_background_agrees_with_simulation(name, kernel):
    process = Hawkes(BACKGROUNDS[name], kernel, 0.6)
    assert_simulation_agrees(process.forecast(HORIZON, COMMENTS, NOW))
    assert_simulation_agrees(process.forecast(HORIZON if name == "constant" else math.inf))


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_every_background_gives_the_mean_that_quadrature_does(name):
    background = BACKGROUNDS[name]

    def contribution(age):
        return background.intensity(np.array([age]))[0] * (1 - 0.6 * math.exp(-0.2 * (13 - age))) / 0.4

    expected, _ = integrate.quad(contribution, 5, 13, points=[7, 7.3, 9, 12])
    assert Hawkes(background, Exponential(0.5), 0.6).forecast(8, now=5).mean() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_a_random_process_agrees_with_simulation(seed):
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def law():
        scale = spread(1, 1e5)
        laws = [Exponential(1 / scale), PowerLaw(spread(0.1, 5), scale), LogNormal(scale, spread(0.1, 3))]
        return [*laws, Weibull(spread(0.2, 5), scale), Gamma(spread(0.1, 30), scale)][rng.integers(5)]

    background, now = Shaped(law(), spread(0.5, 8)), spread(1, 1e3)
    comments = now * rng.beta(5, 1, rng.integers(1, 8))
    process = Hawkes(background, law(), rng.uniform(0, 0.85))
    assert_simulation_agrees(process.forecast(spread(1e4, 1e6), comments, now), seed)
