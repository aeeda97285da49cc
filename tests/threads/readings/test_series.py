import numpy as np
import pytest

from forecaster.threads.readings import stand_ins
from forecaster.threads.readings.outcomes import counts_at
from forecaster.threads.readings.series import EMPTY, MOST_UNTHINNED
from forecaster.threads.readings.summary import LEVEL, PACE_SPANS, PACES, summary
from forecaster.threads.readings.table import Readings
from forecaster.threads.unseen import NONE
from tests.rig import T0


@pytest.mark.parametrize("method", ["with_vote", "with_total"])
@pytest.mark.parametrize("seed", range(5))
def test_series_depends_neither_on_the_order_nor_on_when_it_was_thinned(seed, method):
    rng = np.random.default_rng(seed)
    readings = np.column_stack([T0 + rng.lognormal(7, 2, 1500).round(), rng.integers(-1, 5, 1500)])
    ends = []
    for order, thinned_share in (
        (readings[:, 0].argsort(), 0),
        (rng.permutation(1500), 0),
        (rng.permutation(1500), 0.3),
    ):
        series = EMPTY
        for time, value in readings[order].tolist():
            series = getattr(series, method)(time, value)
            series = series.thinned() if rng.random() < thinned_share else series
        ends.append(series.thinned().readings())
    np.testing.assert_array_equal(ends[0], ends[1])
    np.testing.assert_array_equal(ends[0], ends[2])
    if method == "with_vote":
        assert ends[0][:, 1].tolist() == [readings[readings[:, 0] <= time, 1].sum() for time in ends[0][:, 0]]


def test_any_number_of_votes_takes_little_space_and_gives_their_pace():
    series, longest = EMPTY, 0
    for time in np.linspace(1, 86400, 50_000).tolist():
        series = series.with_vote(T0 + time, 1)
        longest = max(longest, len(series.packed))
    assert (longest, len(series.thinned().packed) < 2000) == (16 * MOST_UNTHINNED, True)
    found = summary(series.readings(), T0, 0)
    assert np.expm1(found[LEVEL]) == pytest.approx(50_000)
    assert np.expm1(found[PACES:]) == pytest.approx(50_000 * np.array(PACE_SPANS), 0.001)


def test_total_at_the_posts_own_time_says_nothing():
    assert np.isnan(summary(EMPTY.with_total(T0, 500).readings(), T0, 0)).all()
    later = EMPTY.with_total(T0 + 600, 9)
    np.testing.assert_array_equal(*(summary(one.readings(), T0, 0) for one in (later, later.with_total(T0, 500))))


@pytest.mark.parametrize(
    ("counts", "posted", "added"),
    [
        ([3, 3, 40], True, [3, 0, 37]),
        ([3, 3, 40], False, [0, 0, 37]),
        ([5, 9, 8], True, [5, 3, 0]),
        ([5, 0, 9], True, [5, 2, 2]),
        ([5, 9000, 9], True, [5, 2, 2]),
        ([30, 0, 0, 33], True, [30, 1, 1, 1]),
        ([30, 900, 900, 33], True, [30, 1, 1, 1]),
    ],
    ids=["plain", "no post", "a fall", "a dip", "a spike", "a long dip", "a long spike"],
)
def test_stand_ins_lie_in_the_stretches_that_added_them(counts, posted, added):
    series = np.column_stack([T0 + 600.0 * np.arange(1, len(counts) + 1), counts])
    rows = stand_ins.beside_comments(series, T0, posted, np.empty((0, 3)), NONE)
    assert np.histogram(rows[:, 0], [0, *(series[:, 0] - T0)], weights=rows[:, 2])[0] == pytest.approx(added)


def test_count_between_two_snapshots_is_a_binomial_draw_and_is_unknown_far_from_both(rng):
    counts = Readings.of([np.array([[1000.0, 10], [2000, 50]])], np.zeros(1))
    ages = np.array([500.0, 1000, 1500, 2000, 2001])
    np.testing.assert_array_equal(counts_at(counts.select([0] * 5), ages, 1000, rng), [np.nan, 10, np.nan, 50, np.nan])
    drawn = counts_at(counts.select([0] * 20_000), np.full(20_000, 1250.0), 1000, rng)
    assert (drawn.mean(), drawn.var()) == pytest.approx((20, 40 * 0.25 * 0.75), 0.05)
