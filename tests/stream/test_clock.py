import pytest

from forecaster.stream.clock import Clock

DAY = 86400


@pytest.mark.parametrize(
    ("times", "now"),
    [
        ([0, 10, 5], 10),
        ([0, 10, 1e9, 20], 20),
        ([1e9, 0, 10], 10),
        ([0, 10, 1e9, 1e9], 10),
        ([0, 10, 9 * DAY, 9 * DAY + 1], 9 * DAY + 1),
        ([0, 10, 9 * DAY, 1e9], 9 * DAY),
        ([0, 10, 1e9, 20, 1e9 + 1], 20),
    ],
)
def test_clock_follows_events_but_leaps_only_when_two_agree(times, now):
    clock = Clock()
    for time in times:
        clock.observe(time, "a", wall=2e9)
    assert clock.now == now


def test_clock_moves_with_elapsed_time_only_while_caught_up_and_not_through_a_stall():
    clock, readings = Clock(100), []
    for caught_up, monotonic in [(False, 0), (False, 50), (True, 51), (True, 53), (False, 54), (True, 90), (True, 900)]:
        clock.wait(caught_up, monotonic)
        readings.append(clock.now)
    assert readings == [100, 100, 100, 102, 102, 102, 107]


@pytest.mark.parametrize(("times", "now"), [([9000], 990), ([9000, 9001], 9000), ([9000, 9001, 995], 1000)])
def test_clock_passes_the_wall_clock_only_while_events_keep_doing_so(times, now):
    clock = Clock(990)
    for time in times:
        clock.observe(time, "a", wall=1000)
    assert clock.now == now
