import math

import numpy as np
import pytest

from forecaster.redis.frontier import STUCK_AFTER, WARM_UP, Frontier
from forecaster.redis.sampled import read_sample
from forecaster.threads.gather import gather
from tests.rig import T0, until
from tests.sites import site


class Partitions:
    """Writes what workers would, and reads the frontier at a time of the test's choosing."""

    def __init__(self, rig, completes):
        self.rig, self.now, self.count = rig, 0.0, len(completes)
        self.frontier = Frontier(rig.store, lambda: self.now)
        for number, time in enumerate(completes):
            self.read_up_to(number, time)
        assert self.frontier.read(self.count) is None

    def read_up_to(self, number, time):
        self.rig.redis.hset(
            self.rig.store.keys.of(number, "meta"), mapping=dict.fromkeys(("position", "clock", "complete"), time)
        )

    def wait(self, number):
        self.rig.redis.hincrbyfloat(self.rig.store.keys.of(number, "meta"), "clock", 1)

    def after(self, seconds):
        self.now += seconds
        return self.frontier.read(self.count)


def test_partition_that_is_behind_holds_all_back_until_it_is_stuck_and_a_quiet_one_does_not(rig):
    partitions = Partitions(rig, [900, 1000, 100, 500, -math.inf])
    for number in (0, 1, 2):
        partitions.wait(number)
    assert partitions.after(WARM_UP) == [500, 500, 500, 500, -math.inf]
    partitions.read_up_to(3, 600)
    assert partitions.after(1)[:4] == [600] * 4
    for number in (0, 1, 2):
        partitions.wait(number)
    assert partitions.after(STUCK_AFTER)[:4] == [900, 900, 900, 600]


def test_one_partition_with_a_wrong_date_ages_no_thread(rig):
    partitions = Partitions(rig, [1000, 990, 9e9])
    for number in range(3):
        partitions.wait(number)
    assert partitions.after(WARM_UP) == [1000] * 3


def test_sample_from_many_partitions_is_watched_as_a_file_would_be(make_rig):
    rig, events = make_rig(partitions=16), site(60, 1, days=3, start=T0)
    rig.send(events)
    rig.worker("--first-tick", "1d")
    rig.wait_for(len(events))
    clock = iter(np.arange(1e6) / 10)
    frontier, own = Frontier(rig.store, lambda: next(clock)), []

    def caught_up():
        own[:] = [time for time in frontier.read(16) or [] if time > -math.inf]
        return own and min(own) == max(own) > events[-1].ts - 7200

    until(caught_up)
    assert min(time for time in rig.store.clocks(16, "complete") if time > -math.inf) < own[0] - 12 * 3600
    found, expected = read_sample(rig.store, [own[0]] * 16, []), gather(events).until(own[0])
    assert found.sizes.tolist() == expected.sizes.tolist()
    assert found.watched == pytest.approx(expected.watched)
