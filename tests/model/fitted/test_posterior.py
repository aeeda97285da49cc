import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from forecaster.model.base import Moments
from forecaster.model.fitted import posterior
from forecaster.model.fitted.rhythm import STEPS, clock_of, elapsed, wall_ages
from forecaster.model.fitted.site import SiteModel
from forecaster.model.forecast import forecast
from forecaster.model.predict import moments_at
from forecaster.threads.kinds import DIRECT, REPLY, UNKNOWN

LEVELS = [0.025, 0.1, 0.5, 0.9, 0.975]


def inferred(prior, comments, now, shift=0.0):
    result = np.empty((len(prior.classes), 5))
    rows, first = np.array(comments, float), np.zeros(1, int)
    running = posterior.fold(prior, np.zeros(1), rows, first, first + len(rows), np.array([now]))[0]
    return posterior.infer(prior, running, now, shift, result, np.empty(2 * prior.rates.size)), result


@pytest.mark.parametrize("shift", [0.0, 0.7])
def test_filter_with_known_parents_equals_the_closed_form_marginal_likelihood(fitted, shift):
    prior, now = replace(fitted.classes, most_evidence=math.inf).prior(), 9000.0
    times = np.array([40.0, 300, 300, 700, 2000, 2100, 8000])
    kinds = np.array([DIRECT, DIRECT, REPLY, REPLY, DIRECT, REPLY, REPLY])
    scores = []
    shifted = prior.classes * np.exp(shift * prior.slopes @ [[1, 0, 0, 0, 0], [0, 0, -1, 0, 0]])
    for (share, a, b, c, d), kernel, left in zip(shifted, prior.kernels, prior.remaining.T, strict=True):
        density = (-np.diff(left) / np.diff(prior.edges))[np.searchsorted(prior.edges, times, "right") - 1]
        excitation = [
            np.exp(-np.outer(t - times[times < t], prior.rates)).sum(0) @ (kernel * prior.rates) for t in times
        ]
        score = math.log(share) + np.log(np.where(kinds == DIRECT, density, excitation)).sum()
        for shape, rate, count, exposure in (
            (a, b, 3, 1 - np.interp(now, prior.edges, left)),
            (c, d, 4, -np.expm1(-np.outer(now - times, prior.rates)).sum(0) @ kernel),
        ):
            score += special.gammaln(shape + count) - special.gammaln(shape)
            score += shape * math.log(rate) - (shape + count) * math.log(rate + exposure)
        scores.append(score)
    evidence, result = inferred(prior, np.column_stack([times, kinds, np.ones(7)]), now, shift)
    assert evidence == pytest.approx(special.logsumexp(scores))
    assert result[:, posterior.WEIGHT] == pytest.approx(special.softmax(scores))


def test_comments_at_one_instant_cannot_be_replies_to_each_other(model):
    prior = model.classes.prior()
    _, result = inferred(prior, [[60, UNKNOWN, 1]] * 5, 60.0)
    assert result[:, posterior.XI_SHAPE] == pytest.approx(prior.classes[:, posterior.XI_SHAPE])


def test_forecasts_grow_with_the_horizon_and_stay_finite_far_beyond_training(model, corpus):
    horizons = [1.0, 600.0, 86400.0, 7 * 86400.0, 1e9, math.inf]
    for age in (0.0, 3600.0, 86400.0, 3e8):
        [(_, moments, observed)] = moments_at(model, corpus, np.arange(len(corpus)), np.full(len(corpus), age))
        result = forecast(model, moments, horizons, LEVELS)
        assert all(np.isfinite(part).all() for part in result)
        assert (np.diff(result.mean, axis=1) >= -1e-4 * result.mean[:, 1:]).all()
        assert (np.diff(result.quantiles, axis=1) >= -1e-3 * result.quantiles[:, 1:]).all()
    assert (result.mean[:, -1] < 0.02 * (observed + 10)).all()  # after ten years of silence


def test_large_thread_keeps_a_wide_interval_and_does_not_explode(model, rng):
    comments = np.column_stack([np.sort(rng.uniform(0, 14400, 50_000)), np.zeros(50_000), np.ones(50_000)])
    now = np.array([14400.0])
    result = forecast(model, Moments(model.fold(0.0, comments, now), np.zeros(1), now), [72000.0], LEVELS)
    low, _, median, _, high = result.quantiles[0, 0]
    assert high > 2 * low
    assert 10_000 < median < 500_000


def test_without_calibration_the_mean_is_that_of_threads_simulated_from_the_prior(model, rng):
    """With one ξ and one kernel for all classes, the subtree tables are exact and the two routes must agree."""
    classes = model.classes
    alike = {
        "branching": np.full_like(classes.share, 0.5),
        "branching_shape": np.full_like(classes.share, 1e6),
        "kernels": np.tile(classes.kernels[0], (len(classes.share), 1)),
        "runaway": 0.0,
        "mass": np.minimum(classes.mass, 10),
    }
    plain = SiteModel(replace(classes, **alike), [])
    sizes = [len(plain.sample(rng, 0.0, 21600.0)[0]) for _ in range(3000)]
    mean = forecast(plain, Moments(np.zeros((1, plain.width)), np.zeros(1), np.zeros(1)), [21600.0], LEVELS).mean[0, 0]
    assert mean == pytest.approx(np.mean(sizes), abs=4 * np.std(sizes) / math.sqrt(len(sizes)))


@pytest.mark.parametrize("days", [1, 7])
def test_site_clock_and_its_inverse_agree(rng, days):
    clock, ages = clock_of(rng.uniform(0.2, 3, days * STEPS)), rng.uniform(0, 2e6, 50)
    assert wall_ages(clock, 1.7e9, np.array([elapsed(clock, 1.7e9, age) for age in ages])) == pytest.approx(ages)
    assert elapsed(clock, 1.7e9, days * 86400.0) == pytest.approx(days * 86400)
