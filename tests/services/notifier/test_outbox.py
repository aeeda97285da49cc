import random

from forecaster.services.notifier.notices import Summary, read_alert
from forecaster.services.notifier.outbox import Outbox, Parcel
from forecaster.services.notifier.pacing import BURST, LONGEST_BACKOFF, LONGEST_RETRY_AFTER, SECONDS_PER_MESSAGE, Pace
from tests.services.notifier.stand_ins import alert

PLACE = "alerts", 0


def outbox_of(count):
    outbox = Outbox()
    outbox.parcels = [Parcel(read_alert(alert(str(number))), {PLACE: number + 1}, 0) for number in range(count)]
    return outbox, *outbox.parcels


def test_refused_alerts_stay_out_of_the_summary_of_new_ones_and_are_summed_up_only_when_many():
    outbox, *parcels = outbox_of(BURST + 3)
    for parcel in parcels[:BURST]:
        parcel.strikes = 1
    outbox.summarise(1)
    assert [parcel.alerts for parcel in outbox.parcels] == [1] * BURST + [3]
    outbox.parcels[-1].strikes = 1
    outbox.summarise(1)
    assert ([parcel.alerts for parcel in outbox.parcels], outbox.finished) == ([BURST + 3], {})


def test_offsets_never_pass_an_unfinished_alert_whatever_the_order_of_events():
    rng = random.Random(0)
    for _ in range(200):
        outbox, read, unfinished = Outbox(), {("alerts", number): 0 for number in range(2)}, {}
        for step in rng.choices(["read", "skip", "deliver", "refuse", "summarise"], [8, 1, 2, 6, 1], k=120):
            if step in ("read", "skip"):
                place = rng.choice(list(read))
                read[place] += 1
                if step == "skip":
                    outbox.pass_over({place: read[place]})
                    continue
                outbox.parcels.append(Parcel(read_alert(alert("t")), {place: read[place]}, 0))
                unfinished[outbox.parcels[-1]] = [(place, read[place] - 1)]
            elif outbox.parcels and step == "deliver":
                outbox.remove(parcel := rng.choice(outbox.parcels))
                assert len(unfinished.pop(parcel)) == parcel.alerts
            elif outbox.parcels and step == "refuse":
                rng.choice(outbox.parcels).strikes = 1
            elif outbox.parcels:
                outbox.summarise(1, sending := rng.choice([None, *outbox.parcels]))
                for old in [one for one in unfinished if one not in outbox.parcels]:
                    summary = next(one for one in outbox.parcels if one.strikes == old.strikes and one is not sending)
                    assert isinstance(summary.notice, Summary)
                    unfinished[summary] += unfinished.pop(old)
            assert all(outbox.finished.get(place, 0) <= at for some in unfinished.values() for place, at in some)
        while outbox.parcels:
            outbox.remove(outbox.parcels[0])
        assert outbox.finished == {place: offset for place, offset in read.items() if offset}


def test_people_get_a_burst_and_then_a_steady_trickle_and_failures_back_off():
    clock = [0.0]
    pace = Pace(lambda: clock[0], read_by_people=True)
    for _ in range(BURST):
        assert pace.allowance()
        pace.sent()
    assert pace.allowance() == 0
    clock[0] += SECONDS_PER_MESSAGE
    assert pace.allowance() == 1
    waits = [pace.failed(None) for _ in range(10)]
    assert waits[0] < waits[1] < waits[2] < LONGEST_BACKOFF / 2 < waits[-1] <= LONGEST_BACKOFF
    assert (pace.failed(90), pace.failed(1e9), pace.allowance()) == (90, LONGEST_RETRY_AFTER, 0)
    clock[0] += LONGEST_RETRY_AFTER
    assert pace.allowance() == BURST
