"""Parameters far from the reference cases, against routes that share no code with the library."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from forecaster.theory import (
    Constant,
    Exponential,
    ExponentialSum,
    Gamma,
    Hawkes,
    LogNormal,
    PowerLaw,
    Shaped,
    Weibull,
)

LEVELS = np.array([0.001, 0.025, 0.2, 0.5, 0.8, 0.975, 0.999])
WEEK = 7 * 86400.0
CDF_ERROR = 2e-5


def generalised_poisson_cdf(mass, xi, counts):
    """The total of a Poisson number of Borel trees."""
    n = np.arange(counts.max() + 1)
    log_pmf = math.log(mass) + (n - 1) * np.log(mass + n * xi) - mass - n * xi - special.gammaln(n + 1)
    return np.cumsum(np.exp(log_pmf))[counts.astype(int)]


def cdf_by_ode(drift, entry, leave, xi, rate, horizon, counts, lowest, size):
    """A new thread under a constant background, for the kernel leave·exp(drift·t)·entry, by a plain Fourier sum.

    The law must lie within `size` counts of `lowest`. Frequencies where a Gaussian of that span is gone are left out.
    """
    angles = 2 * np.pi * (np.arange(min(size // 2, 96)) + 0.5) / size

    def slope(_, flat):
        state = flat.reshape(-1, len(angles))[:-1]
        excess = np.expm1(1j * angles + xi * (leave @ state))
        return np.vstack([drift @ state + np.outer(entry, excess), excess]).ravel()

    begin = np.zeros((len(entry) + 1) * len(angles), complex)
    end = integrate.solve_ivp(slope, (0, horizon), begin, "DOP853", [horizon], rtol=1e-11, atol=1e-16).y
    transform = np.exp(rate * end[-len(angles) :, 0])
    assert len(angles) == size // 2 or abs(transform[-1]) < 1e-7
    kept = np.exp(-1j * angles * lowest) - np.exp(-1j * np.outer(counts + 1, angles))
    return (kept * transform / -np.expm1(-1j * angles)).real.sum(axis=1) * 2 / size


@pytest.mark.parametrize("mean", [0.001, 1, 31.5, 700, 1e6, 1e9])
def test_no_excitation_is_poisson(mean):
    new = Hawkes(Constant(mean / WEEK), LogNormal(60, 1), 0).forecast(WEEK)
    counts = stats.poisson.ppf(LEVELS, mean)
    assert new.cdf(counts) == pytest.approx(stats.poisson.cdf(counts, mean), abs=CDF_ERROR)


@pytest.mark.parametrize(
    ("mass", "xi"), [(0.001, 0.5), (3, 0.9), (2, 0.999), (1000, 0.99), (2e5, 0.8), (0.5, 1.0), (1, 1.5), (50, 0.0)]
)
def test_final_size_is_generalised_poisson(mass, xi):
    new = Hawkes(Shaped(Weibull(0.7, 100), mass), PowerLaw(0.5, 1), xi).forecast(math.inf)
    counts = np.append(new.ppf(LEVELS), [1, 40, 1000, 1e5])
    counts = counts[counts < 2e6]
    assert new.cdf(counts) == pytest.approx(generalised_poisson_cdf(mass, xi, counts), abs=CDF_ERROR)
    assert new.mean() == pytest.approx(mass / (1 - xi) if xi < 1 else math.inf)
    assert new.var() == pytest.approx(mass / (1 - xi) ** 3 if xi < 1 else math.inf)


@pytest.mark.parametrize(
    "kernel",
    [Exponential(100), Gamma(0.1, 5), Weibull(0.4, 0.1), LogNormal(3, 0.1), PowerLaw(3, 0.01), stats.uniform(1, 2)],
    ids=lambda kernel: repr(kernel).partition(" at 0x")[0],
)
@pytest.mark.parametrize(("mass", "xi"), [(0.001, 0.5), (5, 0.99), (2e5, 0.8)])
def test_a_week_after_a_short_background_the_size_is_final(kernel, mass, xi):
    new = Hawkes(Shaped(Gamma(0.5, 100), mass), kernel, xi).forecast(WEEK)
    counts = new.ppf(LEVELS)
    assert new.cdf(counts) == pytest.approx(generalised_poisson_cdf(mass, xi, counts), abs=CDF_ERROR)
    assert new.mean() == pytest.approx(mass / (1 - xi), rel=1e-7)


@pytest.mark.parametrize(
    ("rates", "weights", "xi", "horizon", "mean"),
    [
        ([1.0], [1.0], 0.8, 10, 1e6),
        ([1.0], [1.0], 0.999, 300, 1e6),
        ([1.0], [1.0], 1.0, 100, 1e5),
        ([1.0], [1.0], 1.5, 12, 1e6),
        ([1.0], [1.0], 0.3, 2, 0.001),
        ([30.0, 1.0, 1e-3], [0.2, 0.5, 0.3], 0.95, 20, 1e6),
    ],
)
def test_sums_of_exponentials_agree_with_their_ode(rates, weights, xi, horizon, mean):
    kernel = ExponentialSum(rates, weights)
    rate = mean / Hawkes(Constant(1), kernel, xi).forecast(horizon).mean()
    new = Hawkes(Constant(rate), kernel, xi).forecast(horizon)
    counts, lowest = new.ppf(LEVELS), max(int(mean - 10 * new.std()), 0)
    size = 2 * int(15 * new.std() + 30)
    expected = cdf_by_ode(-np.diag(rates), rates, np.array(weights), xi, rate, horizon, counts, lowest, size)
    assert new.cdf(counts) == pytest.approx(expected, abs=CDF_ERROR)


@pytest.mark.parametrize(("xi", "rate"), [(0.9, 5e4), (1.0, 10), (1.4, 2e3)])
def test_a_sharp_gamma_kernel_agrees_with_its_chain_of_odes(xi, rate):
    stages, horizon = 40, 6.3
    new = Hawkes(Constant(rate), Gamma(stages, 1 / stages), xi).forecast(horizon)
    drift, ends = stages * (np.eye(stages, k=-1) - np.eye(stages)), np.eye(stages)
    counts, lowest, size = new.ppf(LEVELS), max(int(new.mean() - 10 * new.std()), 0), 2 * int(15 * new.std())
    expected = cdf_by_ode(drift, stages * ends[0], ends[-1], xi, rate, horizon, counts, lowest, size)
    assert new.cdf(counts) == pytest.approx(expected, abs=CDF_ERROR)


@pytest.mark.parametrize("shape", [0.02, 0.1, 0.5, 3, 400, 10_000])
@pytest.mark.parametrize(("xi", "horizon"), [(0.5, 0.001), (0.7, 4.5), (0.9, WEEK), (1.0, 20), (1.05, 1.5)])
def test_the_mean_under_a_gamma_kernel_is_the_sum_over_generations(shape, xi, horizon):
    if shape > 1000:
        horizon = min(horizon, 20)
    new = Hawkes(Shaped(Gamma(0.6, 1 / shape), 2), Gamma(shape, 1 / shape), xi).forecast(horizon)
    generation = np.arange(3000)
    expected = 2 * (xi**generation * special.gammainc(0.6 + generation * shape, horizon * shape)).sum()
    assert new.mean() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("shape", [0.5, 1])
@pytest.mark.parametrize("horizon", [3, 7.7])
def test_a_kernel_with_a_jump_keeps_the_digits_that_a_million_needs(shape, horizon):
    generation = np.arange(1, 8)
    left, stages = np.maximum(horizon - generation, 0), shape * generation
    reached = left * special.gammainc(stages, left) - stages * special.gammainc(stages + 1, left)
    new = Hawkes(Constant(1), stats.gamma(shape, loc=1), 0.8).forecast(horizon)
    assert new.mean() == pytest.approx(horizon + 0.8**generation @ reached, rel=3e-8)


@pytest.mark.parametrize("xi", [0.999, 0.99999, 1.0])
@pytest.mark.parametrize("horizon", [1.0, 1e3, WEEK])
def test_moments_near_criticality_agree_with_the_closed_form(xi, horizon):
    closed, solved = (
        Hawkes(Constant(1e-3), kernel, xi).forecast(horizon, [1, 2], 2) for kernel in (Exponential(1), Weibull(1, 1))
    )
    assert (solved.mean(), solved.var()) == pytest.approx((closed.mean(), closed.var()), rel=1e-6)
    counts = closed.ppf(LEVELS)
    assert solved.cdf(counts) == pytest.approx(closed.cdf(counts), abs=CDF_ERROR)


@pytest.mark.parametrize(("beta", "c"), [(0.02, 1.0), (0.3, 1e-3), (1.0, 300.0), (4.0, 1e4), (60.0, 1e6)])
@pytest.mark.parametrize("horizon", [60.0, WEEK, math.inf])
def test_the_power_laws_running_sums_agree_with_its_exact_ages(beta, c, horizon):
    now = 3e8
    comments = now - np.geomspace(1e-3, now, 3000)
    summed, exact = (
        Hawkes(Constant(0), kernel, 0.9).forecast(horizon, comments, now)
        for kernel in (PowerLaw(beta, c), stats.lomax(beta, scale=c))
    )
    assert summed.mean() == pytest.approx(exact.mean(), rel=1e-6)
    counts = exact.ppf(LEVELS)
    assert summed.cdf(counts) == pytest.approx(exact.cdf(counts), abs=CDF_ERROR)


@pytest.mark.parametrize(
    "kernel",
    [Weibull(0.15, 10), Gamma(0.05, 100), LogNormal(5, 0.02), LogNormal(5, 4)],
    ids=lambda kernel: repr(kernel).partition(" at 0x")[0],
)
def test_exactly_one_comment_is_one_arrival_without_replies(kernel):
    new = Hawkes(Constant(0.05), kernel, 0.9).forecast(20)
    childless, _ = integrate.quad(lambda w: math.exp(-0.9 * (1 - kernel.sf(np.array(w)))), 0, 20, points=[1e-6, 5])
    assert new.pmf(1) == pytest.approx(math.exp(-1) * 0.05 * childless, abs=1e-6)
