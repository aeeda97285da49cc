import numpy as np
import pytest

from forecaster.events import Decoder, Event
from forecaster.threads.gather import checked_corpus, gather
from tests.rig import T0
from tests.threads.both_ways import agreed, from_file, live_mean, streamed

POST = Event("a", T0, "a")


def comment(number, count=None):
    return Event("a", T0 + 90 * number, f"c{number}", thread_ts=T0, thread_count=count or number)


WHOLE = [comment(number) for number in range(1, 81)]


# The stand-ins slow down with age as most threads do, so they end at half the pace of a thread that is steady.
@pytest.mark.parametrize(("slowing", "share"), [(2, 1.0), (1, 0.5)], ids=["slowing", "steady"])
def test_joining_in_mid_stream_gives_the_count_and_nearly_the_forecast(model, slowing, share):
    events = [
        Event("a", T0 + 7200 * (number / 80) ** slowing, f"c{number}", thread_ts=T0, thread_count=number)
        for number in range(1, 81)
    ]
    (thread, mean), (_, whole) = agreed(model, events[-2:]), agreed(model, events)
    assert (thread.observed, thread.implied, thread.evidence) == (80, 78, 2)
    assert mean / whole == pytest.approx(share, rel=0.25)


def test_any_order_with_gaps_and_repeats_counts_each_comment_once(model, rng):
    for _ in range(30):
        some = [WHOLE[index] for index in rng.integers(80, size=rng.integers(1, 200))]
        greatest = max(event.thread_count for event in some)
        assert streamed(model, some).observed == from_file(model, some)[1] == greatest


def test_implied_comments_that_arrive_without_a_count_take_their_places(model):
    late = [event._replace(thread_count=None) for event in WHOLE[:-1]]
    assert streamed(model, [WHOLE[-1], *late[:30]]).observed == 80
    thread, mean = agreed(model, [WHOLE[-1], *late])
    assert (thread.observed, thread.implied, mean) == (80, 0, agreed(model, WHOLE)[1])


def test_no_count_leaks_into_an_earlier_forecast(model):
    early = [POST, *WHOLE[:3]]
    for age in (0.0, 300.0, 7199.0):
        assert from_file(model, [*early, WHOLE[-1]], age) == from_file(model, early, age)
    [post] = Decoder().read({"thread_id": "a", "event_id": "a", "ts": T0, "thread_count": 80})
    assert post == POST


@pytest.mark.parametrize(
    ("counts", "observed"),
    [([40, 41, 5], 42), ([50, 50, 50], 50), ([40, 2_000_000, 42], 42), ([1, 1, 2], 3)],
    ids=["stale", "repeated", "wild", "too low"],
)
def test_odd_counts(model, counts, observed):
    assert agreed(model, [comment(40 + place, count) for place, count in enumerate(counts)])[0].observed == observed


def test_wild_count_is_not_taken_for_a_crowd_nor_is_any_while_the_start_is_unknown(model):
    assert agreed(model, [comment(40, 5_000_000)])[1] == agreed(model, [comment(40, 101)])[1]
    undated = [event._replace(thread_ts=None) for event in WHOLE[-2:]]
    plain = [event._replace(thread_count=None) for event in undated]
    assert agreed(model, undated)[1] == agreed(model, plain)[1]
    assert live_mean(model, streamed(model, [*undated, POST])) == pytest.approx(agreed(model, WHOLE[-2:])[1])


def test_learning_gets_no_row_for_an_unseen_comment_and_can_leave_such_threads_out():
    corpus = gather([POST, *WHOLE[:3], WHOLE[-1], Event("b", T0 + 1, "b")])
    assert (corpus.sizes.tolist(), corpus.observed(np.arange(2), corpus.watched).tolist()) == ([4, 0], [80, 0])
    assert corpus.with_known_ages().ids.tolist() == ["b"]
    assert corpus.until(T0 + 3600).with_known_ages().ids.tolist() == ["a", "b"]


def test_final_count_on_every_comment_is_warned_of(caplog):
    checked_corpus(WHOLE[40:], (), (), ())
    assert not caplog.text
    checked_corpus([event._replace(thread_count=80) for event in WHOLE], (), (), ())
    assert "thread_count" in caplog.text
