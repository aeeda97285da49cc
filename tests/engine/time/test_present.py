"""Telling a quiet site from a feed that has stopped, with clocks that are driven as a worker drives them."""

import numpy as np
import pytest

from forecaster.engine.batch import Partition
from forecaster.engine.time.clock import Clock
from forecaster.engine.time.delay import NO_DELAY
from forecaster.engine.time.present import Present
from forecaster.engine.time.pulse import Pulse
from tests.rig import T0

HOUR, DAY = 3600, 86400


def arrivals(rng, a_day, days, night=0):
    """Times up to T0, with none in the `night` hours that follow the same time of each day."""
    times = np.sort(rng.uniform(T0 - days * DAY, T0, round(a_day * days)))
    return [*times[(times - T0) % DAY >= night * HOUR].tolist(), T0]


def read(times, partitions=1):
    """Partitions that have read these as a backlog, and have then had nothing to read for a moment."""
    held = [Partition() for _ in range(partitions)]
    for number, time in enumerate(times):
        held[hash((number, 1)) % partitions].clock.observe(time)
    for partition in held:
        partition.clock.pace.hear(T0)
        partition.clock.wait(True, 0.0)
        partition.clock.wait(True, 1.0)
    return held


def after(held, silence, **changes):
    """The present, and the state, once the feed has been silent for so long."""
    pulses = [Pulse.unpack(partition.pulse(wall=T0 + silence).pack()) for partition in held]
    for pulse in pulses:
        pulse.now = pulse.own = pulse.own + silence - 1
    vars(pulses[0]).update(changes)
    present = Present(pulses)
    return present, present.status(T0 + silence, []).state


@pytest.mark.parametrize("partitions", [1, 8])
@pytest.mark.parametrize(("a_day", "days"), [(30, 20), (300, 10), (300, 0.5), (5, 1)])
def test_small_forums_night_is_real_silence_and_its_silent_days_are_not(rng, partitions, a_day, days):
    held = read(arrivals(rng, a_day, days, night=9), partitions)
    present, state = after(held, 10 * HOUR)
    assert (state, present.moment) == ("live", pytest.approx(T0 + 10 * HOUR, abs=2))
    present, state = after(held, 5 * DAY)
    assert (state, present.moment, present.newest) == ("feed_silent", T0, T0)


@pytest.mark.parametrize("partitions", [1, 256])
def test_busy_sites_threads_stand_still_within_seconds_and_it_is_called_silent_in_minutes(rng, partitions):
    held = read(arrivals(rng, 5 * DAY, 0.1), partitions)
    assert after(held, 1)[0].moment == pytest.approx(T0 + 1, abs=1)
    assert (after(held, 5)[0].moment, after(held, 5)[1], after(held, 240)[1]) == (T0, "live", "feed_silent")


def test_rush_on_a_quiet_site_does_not_look_finished_when_the_feed_stops_but_does_once_it_goes_on(rng):
    times = sorted(arrivals(rng, 300, 10) + arrivals(rng, DAY, 0.01))
    present, state = after(read(times), 30)
    assert (present.moment, state) == (T0, "live")
    assert after(read([*(time - 50 for time in times), T0]), 2)[0].moment == pytest.approx(T0 + 2, abs=1)


def test_feed_that_is_delivered_every_ten_minutes_is_live_in_between():
    [partition] = held = read([T0 - 3000])
    for delivery in range(5):
        partition.clock.pace.hear(T0 - 2400 + 600 * delivery)
        for second in range(1, 601):
            partition.clock.observe(T0 - 3000 + 600 * delivery + second)
    assert [after(held, silence)[1] for silence in (590, 1300)] == ["live", "feed_silent"]


def test_events_that_come_hours_old_are_a_backlog_although_the_site_has_longer_lulls(rng):
    [partition] = held = read(arrivals(rng, 300, 10, night=9))
    partition.clock.pace.hear(T0 + 8 * HOUR)
    assert after(held, 8 * HOUR)[1] == "live"  # the records were repeats
    partition.clock.observe(T0 + 60)
    assert [after(held, 8 * HOUR + seconds)[1] for seconds in (2, 30)] == ["catching_up", "live"]


def test_partition_that_is_behind_or_unattended_is_read_at_its_own_time_and_named(rng):
    held = read(arrivals(rng, 3000, 1), 4)
    for changes, expected in (({"behind": True}, "catching_up"), ({"saved_at": T0 - 60}, "not_ready")):
        present, state = after(held, 1, now=T0 - HOUR, own=T0 - HOUR, **changes)
        assert (state, present.moment_in(0), present.moment_in(1)) == (expected, T0 - HOUR, present.clock)
    assert after(held, 1, now=T0 - HOUR, own=T0 - HOUR)[0].moment_in(0) > T0 - 300
    assert after(held, 1)[0].status(T0, ["3h:mean"])[:2] == ("not_ready", "the ranking 3h:mean is being filled")
    assert Present([Pulse(saved_at=T0)]).status(T0, []) == ("feed_silent", "no event has come yet", None)


def test_one_event_with_a_wrong_date_moves_no_other_partition(rng):
    held = [*read(arrivals(rng, 3000, 1), 4), *read([T0 + 400 * DAY])]
    assert after(held, 1)[0].clock == pytest.approx(T0 + 1, abs=1)


def test_quiet_partition_is_carried_to_the_sites_time_until_its_own_feed_proves_to_be_behind():
    [partition] = read([T0 - DAY])
    clock = partition.clock
    clock.carry(T0, 0.5)  # it has only just had an event
    assert clock.now < T0 - HOUR
    clock.carry(T0, 2.0)
    assert (clock.now, clock.own, clock.complete) == (T0, T0 - DAY, T0 - DAY)
    clock.observe(T0 - DAY + 30)
    assert clock.now == T0 - DAY + 30


@pytest.mark.parametrize(
    ("lags", "least", "most"),
    [
        ([20] * 5, 20, 25),
        (list(range(29, -1, -1)) * 3, 29, 36),
        ([0, 0, 600, 0, 0, 400], 0, 0),
        (range(3600, 0, -1), 0, 0),
        ([20] * 5 + [0] * 1000, 0, 0),
        ([*range(28, -1, -1), 0, 0, 0] * 3, 25, 36),
        ([*range(600, 300, -1), *range(305, 0, -1)] + [0] * 300, 0, 1),
    ],
    ids=["late", "polled", "stragglers", "history", "mended", "polled-with-a-slow-clock", "outage"],
)
def test_threads_delay_is_what_two_deliveries_in_a_row_have_shown(lags, least, most):
    delay = NO_DELAY
    for lag in lags:
        delay = delay.with_comment(lag, gap=1.0)
    assert least <= delay.seconds <= most


def test_delay_is_learned_from_comments_that_come_without_a_pause():
    delay = NO_DELAY
    for _ in range(50):
        delay = delay.with_comment(20, gap=0.1)
    assert delay.seconds == 24


def test_rush_that_stops_dead_on_a_quiet_site_is_real_silence_once_no_delay_could_explain_it(rng):
    held = read(sorted(arrivals(rng, 30, 10) + arrivals(rng, DAY / 5, 0.002)))
    present = after(held, 600)[0]
    assert present.moment == T0
    assert "threads stand" in present.status(T0 + 600, []).reason
    assert after(held, 1000)[0].moment == pytest.approx(T0 + 1000, abs=1)


def test_producer_whose_clock_is_fast_does_not_take_the_site_past_the_wall(rng):
    held = read(arrivals(rng, 5 * DAY, 0.01), 4)
    assert after(held, 1, now=T0 + 45, own=T0 + 45)[0].clock == T0 + 1


def test_next_holder_of_a_partition_goes_on_from_its_carried_clock():
    [partition] = read([T0 - DAY + second for second in range(20)])
    partition.clock.carry(T0, 5.0)
    before = Pulse.unpack(partition.pulse().pack())
    clock = Clock.resume(before, partition.clock.complete)
    assert (clock.now, clock.own, clock.witnessed) == (T0, before.own, before.witnessed)
    assert before.own < T0 - DAY / 2
