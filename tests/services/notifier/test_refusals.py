"""The outbox, the choice of what to send and the pace together, under a simulated clock."""

import random
from itertools import cycle

import pytest

from forecaster.services.notifier.notices import read_alert
from forecaster.services.notifier.outbox import MOST_REFUSED, Outbox, Parcel
from forecaster.services.notifier.pacing import LONGEST_BACKOFF, Pace
from forecaster.services.notifier.refusals import STRIKES_PER_TRY, Refusals
from tests.services.notifier.stand_ins import alert


@pytest.fixture(autouse=True)
def _same_draws(monkeypatch):
    monkeypatch.setattr("forecaster.services.notifier.refusals.random", random.Random(0))


class Delivery:
    """`takes` is given an alert's number. Time passes only while nothing may be sent."""

    def __init__(self, takes, looks_like_outage=False):
        self.looks_like_outage = looks_like_outage
        self.takes, self.now, self.tries, self.delivered, self.dropped = takes, 0, 0, [], []
        self.outbox, self.refusals, self.pace = Outbox(), Refusals(), Pace(lambda: self.now, read_by_people=False)

    def run(self, numbers, seconds):
        self.outbox.parcels += [Parcel(read_alert(alert(str(number))), {}, self.now) for number in numbers]
        end = self.now + seconds
        while self.outbox.parcels and self.now < end:
            if parcel := self.refusals.choose(self.outbox.parcels, self.pace.may_retry()):
                self._send(parcel, int(parcel.notice.thread_id))
            else:
                self.now += 1
        return self

    def _send(self, parcel, number):
        self.tries += 1
        if self.takes(number):
            self.outbox.remove(parcel)
            self.refusals.delivered(parcel)
            self.pace.sent()
            self.delivered.append(number)
            return
        if parcel.strikes:
            self.pace.refused_again()
        if (self.refusals.failed if self.looks_like_outage else self.refusals.refused)(parcel):
            self.outbox.remove(parcel)
            self.dropped.append(number)


@pytest.mark.parametrize("share", [0.25, 0.5, 0.75, 0.9])
def test_random_refusals_lose_nothing_even_just_after_a_healthy_spell(share):
    rng = random.Random(0)
    for _ in range(30):
        delivery = Delivery(lambda number: number < 100 or rng.random() > share).run(range(200), 1e6)
        assert sorted(delivery.delivered) == list(range(200))


def test_alerts_that_crash_the_receiver_make_way_and_a_real_outage_loses_none():
    delivery = Delivery(lambda number: number not in (3, 4, 40), looks_like_outage=True).run(range(100), 1e4)
    assert (sorted(delivery.dropped), len(delivery.delivered)) == ([3, 4, 40], 97)
    delivery = Delivery(lambda _: not 5 < delivery.tries < 500, looks_like_outage=True)
    assert sorted(delivery.run(range(100), 1e4).delivered) == list(range(100))


@pytest.mark.parametrize(("bad", "good"), [(1, 1), (1, 3), (3, 1), (9, 2), (30, 1), (100, 5)])
def test_refusals_in_rotation_or_in_bursts_lose_nothing(bad, good):
    answers = cycle([False] * bad + [True] * good)
    assert sorted(Delivery(lambda _: next(answers)).run(range(150), 1e6).delivered) == list(range(150))


def test_receiver_that_refuses_everything_for_a_day_is_asked_seldom_and_loses_nothing():
    delivery = Delivery(lambda _: False).run(range(300), 86400)
    assert delivery.tries < 300 + 50 + 86400 / LONGEST_BACKOFF
    delivery.takes = lambda _: True
    assert sorted(delivery.run([], LONGEST_BACKOFF + 1).delivered) == list(range(300))


@pytest.mark.parametrize("bad", [[0], range(0, 400, 4), range(250)], ids=["one", "a quarter", "a long run"])
def test_bad_alerts_delay_no_others_and_are_the_only_ones_dropped(bad):
    delivery = Delivery(lambda number: number not in bad).run(range(4000 if len(bad) > 200 else 600), 1)
    assert sorted(delivery.dropped) == list(bad)
    assert (delivery.outbox.parcels, delivery.now) == ([], 0)


def test_bad_alert_is_found_behind_bad_backends_too():
    rng = random.Random(0)
    delivery = Delivery(lambda number: number and rng.random() > 0.25).run(range(300), 3600)
    assert (delivery.dropped, len(delivery.delivered)) == ([0], 299)


def test_bad_alert_in_a_quiet_stream_waits_for_evidence_and_delays_no_other():
    delivery = Delivery(bool).run([0], 3600)
    for number in range(1, STRIKES_PER_TRY):
        assert delivery.dropped == []
        assert delivery.run([number], 1).delivered[-1] == number
        delivery.run([], 3600)
    assert delivery.dropped == [0]


def test_reading_goes_on_past_refused_alerts_up_to_a_limit():
    delivery = Delivery(lambda _: False).run(range(MOST_REFUSED - 1), 1)
    assert not delivery.outbox.is_full
    assert delivery.run([MOST_REFUSED], 1).outbox.is_full
