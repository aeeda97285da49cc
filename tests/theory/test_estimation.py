import hawkesbook
import numpy as np
import pytest
from scipy import integrate, stats

from forecaster import InputError
from forecaster.theory import (
    Constant,
    Exponential,
    ExponentialSum,
    Function,
    Hawkes,
    LogNormal,
    Piecewise,
    PowerLaw,
    Shaped,
    Weibull,
)

TRUTH = Hawkes(Constant(0.2), Exponential(2), xi=0.6)
START = Hawkes(Constant(0.5), Exponential(1), xi=0.3)


@pytest.fixture(scope="module")
def comments():
    return TRUTH.simulate(4000, seed=1).times


def test_fit_intensity_and_residuals_agree_with_hawkesbook(comments):
    fitted = START.fit(comments, now=4000)
    ours = np.array([fitted.background.rate, fitted.xi * fitted.kernel.rate, fitted.kernel.rate])
    assert ours == pytest.approx(hawkesbook.exp_mle(comments, 4000.0), rel=1e-3)
    assert fitted.log_likelihood(comments, 4000) == pytest.approx(hawkesbook.exp_log_likelihood(comments, 4000.0, ours))
    times = [3000.5, comments[7], 1.0]
    theirs = [hawkesbook.exp_hawkes_intensity(time, comments[comments < time], ours) for time in times]
    assert fitted.intensity(times, comments) == pytest.approx(theirs)
    assert fitted.residuals(comments).cumsum() == pytest.approx(hawkesbook.exp_hawkes_compensators(comments, ours))


def test_standard_errors_match_the_spread_of_the_estimates():
    fits = [START.fit(TRUTH.simulate(1500, seed=seed).times, now=1500) for seed in range(40)]
    for name, true in TRUTH.parameters.items():
        scores = [(fit.parameters[name] - true) / fit.standard_errors[name] for fit in fits]
        assert (np.mean(scores), np.std(scores)) == pytest.approx((0, 1), abs=0.4), name


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        (
            (Shaped(Weibull(0.8, 3000), 6), LogNormal(200, 1.2), 0.5),
            (Shaped(Weibull(1, 1000), 1), LogNormal(50, 1), 0.2),
        ),
        ((Shaped(Exponential(1e-4), 6), PowerLaw(1.2, 100), 0.5), (Shaped(Exponential(1e-3), 1), PowerLaw(1, 1e-3), 0)),
        (
            (Piecewise([0, 600, 9000], [5e-3, 3e-4]), ExponentialSum([0.1, 0.002], [0.4, 0.6]), 0.6),
            (Piecewise([0, 600, 9000], [1e-3, 1e-3]), ExponentialSum([0.05, 0.005], [0.5, 0.5]), 0.3),
        ),
        ((Function(lambda age: 1e-3, 5000), stats.gamma(2, scale=50), 0.5),) * 2,
    ],
    ids=["lognormal", "power law from far off", "piecewise and a sum", "only xi is free"],
)
def test_many_short_threads_give_the_known_parameters_and_pass_the_test(truth, start):
    truth, rng = Hawkes(*truth), np.random.default_rng(0)
    starts, ends = 1e5 * np.arange(400), rng.uniform(2000, 20_000, 400)
    threads = [truth.simulate(end, start=begin, seed=rng).times for begin, end in zip(starts, ends, strict=True)]
    fitted = Hawkes(*start).fit(threads, now=starts + ends, start=starts)
    for name, true in truth.parameters.items():
        assert np.all(abs(np.subtract(fitted.parameters[name], true)) < 3.5 * fitted.standard_errors[name]), name
        assert np.all(fitted.standard_errors[name] < 0.3 * np.array(true)), name
    assert truth.goodness_of_fit(threads, starts + ends, starts).pvalue > 0.01
    assert Hawkes(truth.background, truth.kernel, 0).goodness_of_fit(threads, starts + ends, starts).pvalue < 1e-6


def test_residuals_are_integrals_of_the_intensity():
    process, times = Hawkes(lambda age: 1 + np.sin(age), Weibull(2, 1), 0.7), [0.5, 2.0, 2.0, 4.5]
    areas = [integrate.quad(process.intensity, a, b, (times,))[0] for a, b in zip([0, *times], times, strict=False)]
    assert process.residuals(times) == pytest.approx(areas)


def test_kernel_that_the_data_say_nothing_of_has_no_standard_error():
    fitted = START.fit(np.arange(1.0, 200), now=200)
    assert (fitted.xi, fitted.background.rate) == pytest.approx((0, 1), abs=0.01)
    assert np.isnan(fitted.standard_errors["kernel.rate"])
    with pytest.raises(InputError, match="at least one comment"):
        START.fit([[], []], now=5)
