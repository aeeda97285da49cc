import numpy as np
import pytest

import forecaster
from forecaster.events import Event
from forecaster.events.event import SNAPSHOT
from tests.messy import as_dicts
from tests.rig import T0, thread
from tests.sites import DAY, HOUR, site


def expected(stream, name="a"):
    forecast = stream.forecast(name, "6h")
    return forecast["horizons"][0]["mean"] - forecast["observed"]


@pytest.mark.parametrize("before", [[], [60, 900, 5000]])
@pytest.mark.parametrize("size", [10, 30, 400])
def test_crowd_on_a_silent_post_is_forecast_as_a_new_thread_is_in_any_order_and_in_a_file(rng, before, size):
    ages = 60.0 * np.arange(1, size + 1)
    fresh, late, shuffled = (forecaster.Stream() for _ in range(3))
    fresh.update(as_dicts(thread("a", ages.tolist(), T0 + 30 * HOUR)))
    events = as_dicts(thread("a", [*before, *(30 * HOUR + ages).tolist()]))
    for first in range(0, len(events), 7):
        late.update(events[first : first + 7])
        late = forecaster.Stream.loads(late.dumps())
    shuffled.update([events[at] for at in rng.permutation(len(events))])
    table = forecaster.load().predict(events, horizons="6h")
    assert expected(late) == pytest.approx(expected(fresh)) == (table["mean"] - table.observed).item()
    assert expected(shuffled) == pytest.approx(expected(fresh), 0.1 if size > 240 else 1e-6)
    assert (late.forecast("a")["age"], late.forecast("a")["observed"]) == (30 * HOUR + 60 * size, size + len(before))


def test_polled_crowd_is_seen_too():
    def polled(start, counts):
        stream, steps = forecaster.Stream(), enumerate(counts, 1)
        stream.update(
            as_dicts(Event("a", start + 600 * n, None, None, start, None, SNAPSHOT, None, count) for n, count in steps)
        )
        return expected(stream)

    assert polled(T0, [1] * 180 + [6, 11, 16, 21]) == pytest.approx(polled(T0 + 30 * HOUR, [5, 10, 15, 20]), 0.3)


def test_intervals_hold_for_scheduled_posts(fitted):
    events = [event._replace(ts=event.ts - DAY) if not event.parent_id else event for event in site(400, 6, start=T0)]
    records, model = as_dicts(events), forecaster.Model(fitted)
    table = model.predict(records, DAY + HOUR, "6h", 0.95)
    actual = model.predict(records, DAY + 7 * HOUR, "1h").observed[table.observed >= 10]
    assert len(actual) > 40
    assert (actual > table.upper_95[table.observed >= 10]).mean() < 0.08
