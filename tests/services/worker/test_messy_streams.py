import json
import time

import pytest

from forecaster.events import Event, encode
from tests.rig import T0, thread, until

HOUR = 3600
BUSY = range(30, 601, 30)


def feed(rig, events):
    before = rig.offset()
    rig.send(events)
    rig.wait_for(before + len(events))


@pytest.mark.parametrize(("live", "posts"), [(True, 2), (True, 40), (False, 3)])
def test_posts_dated_hours_ahead_leave_other_threads_alone(rig, live, posts):
    now = time.time() if live else T0
    worker = rig.worker()
    feed(rig, thread("busy", BUSY, now - 600))
    before = rig.scores()["busy"]
    feed(rig, [*(Event(f"x{n}", now + 3 * HOUR + n, f"x{n}") for n in range(posts)), Event("z", now + 2, "z")])
    time.sleep(2.5)  # for the clock to believe whatever it will
    assert rig.scores()["busy"] == before
    assert worker.metric("misdated_events_total") == posts * live


@pytest.mark.parametrize(
    ("live", "index", "error"),
    [(True, 10, 3 * HOUR), (True, 20, 600), (False, 10, 3 * HOUR), (True, 0, None), (True, 7, None)],
)
def test_one_wrong_time_barely_moves_its_own_thread(rig, live, index, error):
    written = time.time()
    start = (written if live else T0) - 600
    skewed = thread("skewed", BUSY, start)
    skewed[index] = skewed[index]._replace(ts=skewed[index].ts + error if error else 0.0)
    events = sorted(
        thread("control", BUSY, start) + skewed, key=lambda event: int(event.event_id[1:]) if event.parent_id else -1
    )
    with rig.broker.client("producer") as producer:
        for event in events:  # a wrong time is replaced by this one, which must not depend on how long all this takes
            producer.send(rig.input, encode(event), event.thread_id.encode(), timestamp_ms=round(1000 * written))
        producer.flush()
    worker = rig.worker("--first-tick", "1d")
    rig.wait_for(len(events))
    assert rig.counts() == {"control": 20, "skewed": 20}
    assert rig.scores()["skewed"] == pytest.approx(rig.scores()["control"], 0.4)
    until(lambda: worker.metric("misdated_events_total") == 1)


def test_unset_time_on_a_partitions_first_record_is_judged_by_those_after_it(rig):
    post, *comments = thread("a", BUSY)
    rig.send([post._replace(ts=0.0), *comments])
    rig.worker()
    assert rig.forecasts("event", 21)[-1]["age"] < HOUR


def test_backlog_is_judged_by_when_each_record_was_written(rig):
    events = thread("a", BUSY, time.time() // 1 - 24 * HOUR)  # within a broker's usual retention
    with rig.broker.client("producer") as producer:
        for event in events:
            dated = event._replace(ts=event.ts + 3 * HOUR) if event is events[-1] else event
            producer.send(rig.input, encode(dated), b"a", timestamp_ms=int(1000 * event.ts))
    rig.worker()
    assert rig.forecasts("event", 21)[-1]["as_of"] == events[-1].ts


def test_feed_that_stalls_and_catches_up_is_scored_on_what_really_came(rig, tmp_path):
    steady = {"background": {"family": "constant", "rate": 20}, "kernel": {"family": "exponential", "rate": 1}, "xi": 0}
    (model := tmp_path / "steady.json").write_text(json.dumps(steady))
    worker = rig.worker("--model", model, "--horizons", "2s", "--intervals", "0.95", "--score-sample", 1)
    until(worker.ready)
    events = thread("a", [step / 20 for step in range(1, 121)], time.time() - 2)
    feed(rig, events[:41])
    time.sleep(4)
    feed(rig, events[41:])
    until(lambda: worker.metric("scored_forecasts_total", horizon="2s") >= 80)
    assert worker.metric("interval_outcomes_total", horizon="2s", interval="0.95", outcome="below") == 0


def test_long_thread_sent_twice_counts_once_across_a_restart_and_within_its_memory(rig):
    events, options = thread("a", range(1, 6001)), ("--conflate", "--retire-after", "1h", "--keep-retired", "1h")
    first = rig.worker(*options)
    feed(rig, events[:4000])
    first.stop()
    rig.worker(*options)
    feed(rig, events[::-1])
    assert rig.counts() == {"a": 6000}
    assert rig.redis.memory_usage(rig.key("ids:a"), samples=0) <= 16 * 5500

    feed(rig, [Event("pace", T0 + 4 * HOUR)])
    until(lambda: rig.redis.ttl(rig.key("ids:a")) > 0)
    feed(rig, [events[3000], Event("a", T0 + 4 * HOUR, "new")])
    assert (rig.counts()["a"], rig.redis.ttl(rig.key("ids:a"))) == (6001, -1)
