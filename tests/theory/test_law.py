import numpy as np
import pytest
from scipy import special, stats

from forecaster.theory import Constant, Exponential, Hawkes, Shaped


def borel_tanner(counts, mass, xi):
    """The final size, which is Consul's generalised Poisson law."""
    mean = mass + xi * counts
    return np.exp(np.log(mass) + (counts - 1) * np.log(mean) - mean - special.gammaln(counts + 1))


@pytest.mark.parametrize(("mass", "xi"), [(0.5, 0), (20, 0), (3000, 0), (3, 0.3), (3, 0.8), (40, 0.95), (1000, 0.5)])
def test_far_tails_are_right_or_zero_and_reach_well_past_the_quick_inversion(mass, xi):
    law = Hawkes(Shaped(Exponential(1), mass), Exponential(1), xi).forecast(np.inf)
    exact = borel_tanner(np.arange(200_000), mass, xi)
    counts = np.unique(np.concatenate([np.geomspace(1, 1e5, 150), np.linspace(0, 3 * law.mean(), 100)]).astype(int))
    for compute, truth in ((law.pmf, exact), (law.cdf, exact.cumsum()), (law.sf, exact[::-1].cumsum()[::-1][1:])):
        found, right = compute(counts), truth[counts]
        shown = found > 0
        assert found[shown] == pytest.approx(right[shown], rel=0.01, abs=0)
        assert right[~shown & (counts > law.mean())].max(initial=0) < 1e-9
        assert right[found == 0].max(initial=0) < 1e-5


def test_tail_at_a_finite_horizon_falls_to_zero_and_stays_there():
    law = Hawkes(Constant(0.1), Exponential(1 / 3), xi=0.8).forecast(10, comments=range(1, 10), now=10)
    tail = law.pmf(np.arange(10, 2000))
    assert (np.diff(tail) <= 0).all()
    assert 0 < tail[tail > 0].min() < 1e-9
    assert (law.sf(500), law.cdf(500), law.logpmf(500)) == (0, 1, -np.inf)


def test_verbs_agree_with_scipys_poisson():
    ours, theirs = Hawkes(Constant(0.7), Exponential(1), 0).forecast(10), stats.poisson(7)
    assert ours.isf([0.5, 0.01, 1e-5]).tolist() == theirs.isf([0.5, 0.01, 1e-5]).tolist()
    assert ours.logpmf([0, 7, 28]) == pytest.approx(theirs.logpmf([0, 7, 28]), abs=1e-3)
    assert ours.stats("mvsk") == pytest.approx(theirs.stats("mvsk"), rel=1e-3)
    assert (ours.stats(), ours.stats("m")) == ((ours.mean(), ours.var()), ours.mean())
    assert ours.rvs(5, random_state=3).tolist() == ours.rvs(5, seed=3).tolist()
    assert len({tuple(ours.rvs(9, random_state=np.random.RandomState(3))) for _ in range(2)}) == 1


def test_skewness_and_kurtosis_of_a_wide_law_match_their_formulas():
    mass, xi = 40, 0.9
    law = Hawkes(Shaped(Exponential(1), mass), Exponential(1), xi).forecast(np.inf)
    exact = (1 + 2 * xi) / np.sqrt(mass * (1 - xi)), (1 + 8 * xi + 6 * xi**2) / (mass * (1 - xi))
    assert law.stats("sk") == pytest.approx(exact, rel=1e-3)
