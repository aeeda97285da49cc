import numpy as np
import pytest

from forecaster.learning.activity import estimate_activity
from forecaster.learning.fit import fit
from forecaster.threads.gather import gather
from tests.sites import DAY, HOUR, forecasts, site


def test_daily_rhythm_is_found_where_there_is_one():
    events = site(2000, 1, 20, xi=0, keep=lambda times: (1 + 0.8 * np.cos(2 * np.pi * (times / DAY - 0.75))) / 1.8)
    activity = estimate_activity(gather(events))
    assert len(activity) == 96
    assert abs(activity.argmax() / len(activity) - 0.75) < 0.03
    assert activity.max() == pytest.approx(1.8, 0.2)


def test_fewer_posts_at_weekends_are_no_rhythm_of_the_threads():
    events = site(3000, 2, 42)
    kept = {event.thread_id for event in events if not event.parent_id and event.ts / DAY % 7 < 5}
    assert estimate_activity(gather(event for event in events if event.thread_id in kept)).size == 0


@pytest.mark.parametrize("zone", [0, -8, 12])
def test_quiet_weekends_are_learned_in_any_time_zone(zone):
    def weekend(times):
        return ((times + zone * HOUR) // DAY + 3) % 7 >= 5

    shape = {"keep": lambda times: np.where(weekend(times), 0.2, 1)}
    model, test = fit(gather(site(1500, 3, 56, **shape)).cut(DAY)), gather(site(3000, 4, 28, **shape))
    mean, _, new = forecasts(model, test, 900, 6 * HOUR)
    for days in (weekend(test.start + 900), ~weekend(test.start + 900)):
        assert 0.8 < mean[days & (new >= 0)].sum() / np.nansum(new[days]) < 1.28
