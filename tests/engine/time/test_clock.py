import pytest

from forecaster.engine.time.clock import Clock

HOUR, DAY = 3600, 86400
STEADY = list(range(0, 200, 10))


def after(times, idle=0):
    clock = Clock()
    for time in times:
        clock.observe(time)
    clock.wait(True, 0)
    clock.wait(bool(idle), idle)
    return clock


@pytest.mark.parametrize(
    ("times", "now"),
    [
        ([*STEADY, 5], 190),
        ([*STEADY, 1e9, 200], 200),
        ([1e9, *STEADY], 190),
        ([*STEADY, *[3 * HOUR] * 5, 200], 200),
        ([time for step in STEADY for time in (step, step + 1, step + 2, step + 3 * HOUR)], 192),
        ([*STEADY, *range(9 * DAY, 9 * DAY + 9)], 9 * DAY + 8),
        (range(0, 20 * DAY, DAY), 14 * DAY),
    ],
)
def test_clock_follows_events_but_leaps_only_when_most_agree(times, now):
    assert after(times).now == now


def test_last_event_is_believed_once_nothing_contradicts_it():
    assert [after([*STEADY, 9 * DAY], idle).complete for idle in (0.5, 1.5)] == [190, 9 * DAY]
    assert after([*STEADY, 9 * DAY, 200], 1.5).complete == 200


def test_clock_goes_back_when_the_stream_goes_on_from_before_a_leap():
    clock = after([*STEADY, 9 * DAY], 1.5)
    for time in range(200, 260, 10):
        assert clock.now >= 9 * DAY
        clock.observe(time)
    clock.wait(False, 2)
    assert (clock.now, clock.complete) == (250, 250)


def test_clock_moves_with_elapsed_time_only_while_caught_up_and_not_through_a_stall_or_past_the_wall():
    clock, readings = Clock(100), []
    for caught_up, monotonic in [(False, 0), (False, 50), (True, 51), (True, 53), (False, 54), (True, 90), (True, 900)]:
        clock.wait(caught_up, monotonic)
        readings.append(clock.now)
    assert readings == [100, 100, 100, 102, 102, 102, 107]
    clock.wait(True, 901, latest=104)
    assert clock.now == 104


@pytest.mark.parametrize(("resumes_at", "complete"), [(190.5, 190.5), (230, 190)])
def test_silence_completes_nothing_and_a_feed_that_skips_ahead_gets_time_to_fill_the_gap(resumes_at, complete):
    clock = after(STEADY)
    for second in range(1, 41):
        clock.wait(True, second)
    assert (clock.now, clock.complete) == (pytest.approx(230, abs=1), 190)
    clock.observe(resumes_at)
    clock.wait(True, 41)
    clock.wait(True, 43)
    assert clock.complete == complete
    clock.wait(True, 82)
    assert clock.complete == resumes_at
