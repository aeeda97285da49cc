"""What a running service says of the present: with delays, quiet partitions, and changes of options and of model."""

import json
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import forecaster
from forecaster.common.errors import Unavailable
from forecaster.engine import checks
from forecaster.events import Event
from forecaster.model.modelfile import save_model
from forecaster.services.embedded import redis_server
from tests.messy import as_dicts
from tests.rig import T0, thread, until, without_ids
from tests.sites import DAY, HOUR, site

QUIET = "--min-change", "35%"


def feed(rig, events):
    offset = rig.offset()
    rig.send(events)
    rig.wait_for(offset + len(events))


class LiveSite:
    """Three days of history, and threads that get a comment a second from three sources, two of which are late."""

    def __init__(self, rig):
        now = time.time() // 1
        self._rig, self._sent = rig, []
        self._waiting = {0: site(300, 2, days=3, start=now - 3 * DAY), 25: [], 90: []}
        for name, delay, gap in (("prompt", 0, 1), ("late", 25, 1), ("late and slower", 25, 2), ("latest", 90, 1)):
            self._waiting[delay] += thread(name, range(1, 2000, gap), now - 600)
        self._waiting[25] += thread("stopped", range(1, 400), now - 600)
        self._reached = {}

    def deliver(self):
        now, due = time.time(), []
        for delay, events in self._waiting.items():
            due += [event for event in events if event.ts <= now - delay]
            self._waiting[delay] = [event for event in events if event.ts > now - delay]
            self._reached[delay] = now - delay
        self._sent += due
        feed(self._rig, sorted(due, key=lambda event: event.ts))

    def go_on(self, deliveries):
        for _ in range(deliveries):
            time.sleep(2)  # so that each thread has a new comment
            self.deliver()

    def brute_force(self, model, horizon):
        """Every thread, as of the time that its source has reached."""
        names = sorted({event.thread_id for event in self._sent})
        delays = [{"late": 25, "late and slower": 25, "latest": 90}.get(name, 0) for name in names]
        asked = pd.DataFrame({"thread_id": names, "as_of": [self._reached[delay] for delay in delays]})
        table = model.predict(as_dicts(self._sent), at=asked, horizons=horizon)
        return dict(zip(names, table["mean"] - table.observed, strict=True))


def test_top_is_what_brute_force_gives_on_a_delayed_stream_over_many_partitions_across_a_restart_and_a_new_model(
    make_rig, fitted, tmp_path
):
    rig = make_rig(partitions=24)
    save_model(fitted, path := tmp_path / "model.json")

    def check(worker, model, horizon):
        top = worker.json(f"/top?horizon={horizon}&n=12")["threads"]
        truth = live.brute_force(model, horizon)
        assert {one["thread_id"] for one in top[:4]} == {"prompt", "late", "late and slower", "latest"}
        assert all(0.5 < one["score"] / truth[one["thread_id"]] < 2 for one in top[:4])
        # The others change slowly, so it matters little that the clock goes on between the request and the check.
        assert [truth[one["thread_id"]] for one in top[4:]] == pytest.approx(sorted(truth.values())[::-1][4:12], 0.1)
        assert [truth[one["thread_id"]] for one in top[4:] if one["thread_id"] != "stopped"] == pytest.approx(
            [one["score"] for one in top[4:] if one["thread_id"] != "stopped"], 0.15
        )

    worker = rig.process(*QUIET, "--model", "default")
    until(worker.ready)
    live = LiveSite(rig)
    live.deliver()
    until(lambda: live.go_on(1) or sorted(rig.store.clocks(24))[1] > time.time() - 20)  # one follows the latest source
    live.go_on(3)
    check(worker, forecaster.load(), "6h")
    until(lambda: live.deliver() or worker.json("/status")["state"] == "live")
    for options, model in ((("--model", "default"), forecaster.load()), (("--model", path), forecaster.load(path))):
        worker.terminate()
        worker = rig.process(*QUIET, "--horizons", "3h,6h", *options)
        until(worker.ready)
        live.deliver()
        check(worker, model, "3h")


def test_feed_that_stops_leaves_rising_threads_as_they_stood_in_top_and_in_redis_while_ticks_go_on(rig):
    worker = rig.process("--first-tick", "10s")
    feed(rig, sorted(thread("hot", range(1, 601)) + thread("warm", range(30, 601, 30)), key=lambda event: event.ts))
    score = rig.scores()["hot"]
    until(lambda: any(one["thread_id"] == "hot" and one["age"] >= 620 for one in rig.forecasts("tick")))
    assert worker.json("/threads/hot")["as_of"] == T0 + 600
    assert worker.json("/top?n=1")["threads"][0]["score"] == pytest.approx(score)
    assert rig.scores()["hot"] > 0.1 * score > 100
    feed(rig, thread("other", range(8), T0 + 700))
    until(lambda: worker.json("/threads/hot")["horizons"][0]["mean"] < 700)


def test_threads_of_a_quiet_partition_retire_when_the_site_has_gone_on(make_rig):
    rig = make_rig(partitions=4)
    quiet, busy = (next(rig.names_in(number)) for number in (0, 1))
    rig.send(thread(quiet, [10]) + thread(busy, range(10), T0 + 3 * DAY))
    rig.worker()
    until(lambda: rig.newest().get(quiet, {}).get("retired"))
    assert not rig.newest()[busy]["retired"]


def test_status_follows_the_feed_and_the_servers(make_rig, stack):
    server = stack.enter_context(redis_server())
    rig = make_rig(redis=f"redis://{server.address}")
    worker = rig.process()

    def becomes(state):
        until(lambda: worker.json("/status")["state"] == state and worker.metric("status", state=state) == 1)
        return worker.json("/status")

    assert becomes("feed_silent") == {
        "state": "feed_silent",
        "reason": "no event has come yet",
        "newest_event_ts": None,
    }
    feed(rig, thread("old", range(200)))
    assert becomes("catching_up")["newest_event_ts"] == T0 + 199
    feed(rig, events := thread("new", range(10), time.time() - 10))
    assert becomes("live")["newest_event_ts"] == events[-1].ts
    until(lambda: worker.metric("newest_event_timestamp_seconds") == events[-1].ts)
    server.stop()
    assert "Redis" in becomes("not_ready")["reason"]


@pytest.mark.parametrize("options", [(), QUIET], ids=["all ticks", "quiet"])
@pytest.mark.parametrize("change", [("--retire-after", "3h"), ("--retire-after", "9h", "--first-tick", "50s")])
def test_each_forecast_is_dated_after_the_last_when_the_ticks_are_brought_forward(rig, options, change):
    first = rig.worker(*options, "--every-tick")
    feed(rig, site(60, 4, days=1.5, start=T0))
    first.stop()
    second = rig.worker(*options, *change)
    until(lambda: any(one["retired"] for one in rig.forecasts("tick")))
    feed(rig, thread("end", range(10), T0 + 40 * DAY))
    until(lambda: second.metric("live_threads", partition="0") == 1)
    assert [name for name, one in rig.newest().items() if not one["retired"]] == ["end"]
    last = {}
    for one in rig.forecasts():
        assert (one["sequence"], one["as_of"]) > last.get(one["thread_id"], (-1, 0))
        last[one["thread_id"]] = one["sequence"], one["as_of"]


@pytest.mark.parametrize("refusal", [("maxmemory", 1), ("min-replicas-to-write", 1)], ids=["full", "no replica"])
def test_batch_that_redis_will_not_take_is_published_once(make_rig, stack, rules, refusal):
    server = stack.enter_context(redis_server())
    rig = make_rig(redis=f"redis://{server.address}", partitions=2)
    worker, (setting, value) = rig.worker("--alerts", rules), refusal
    until(worker.ready)

    def refuse(step):
        """Redis is on the edge: it takes a claim, and never a batch."""
        if step == "publish" and any(one.offset for one in worker.worker._assignment.partitions):
            rig.redis.config_set(setting, value)

    worker.worker._after_step = refuse
    rig.send(events := thread("a", range(1, 100)) + thread("d", range(1, 100)))
    until(lambda: worker.metric("server_errors_total", server="redis") >= 4)
    assert not worker.ready()
    worker.worker._after_step = lambda step: None
    rig.redis.config_set(setting, 0)
    rig.wait_for(len(events))
    until(lambda: worker.metric("events_total", outcome="counted") == len(events))
    assert rig.counts() == {"a": 99, "d": 99}
    assert len(rig.forecasts("event")) == len(events)
    assert set(Counter(json.loads(record.value)["alert_id"] for record in rig.records(rig.alerts)).values()) == {1}


def test_batch_whose_answer_from_redis_was_lost_is_neither_written_nor_published_twice(rig, monkeypatch):
    worker = rig.worker()
    until(worker.ready)
    connection, lost = worker.worker._store.connection, []
    run = connection.run

    def losing(commands, **options):
        replies = run(commands, **options)
        if not lost and rig.offset():
            lost.append(replies)
            raise Unavailable("redis", "timed out")
        return replies

    monkeypatch.setattr(connection, "run", losing)
    feed(rig, without_ids(thread("a", range(1, 20))))
    until(lambda: worker.metric("events_total", outcome="counted") == 20)
    assert (rig.counts(), len(rig.forecasts("event"))) == ({"a": 19}, 20)
    assert worker.metric("state_faults_total", fault="lost") == 0 < len(lost)


def test_long_horizon_does_not_crowd_out_the_checks_of_a_short_one(rig, monkeypatch):
    monkeypatch.setattr(checks, "MOST_WAITING", 100)
    worker = rig.worker("--horizons", "1h,365d", "--score-sample", "1")
    for hour in range(0, 20, 2):
        feed(rig, [Event(f"t{hour}", T0 + hour * HOUR + second) for second in np.arange(30.0).tolist()])
        until(lambda: worker.metric("scored_forecasts_total", horizon="1h") >= 10 * hour)  # noqa: B023
    assert rig.redis.zcard(rig.key("checks")) <= 100
