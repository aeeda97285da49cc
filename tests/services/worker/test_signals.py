"""Snapshots and votes through a worker."""

import numpy as np

from forecaster.events import Event
from forecaster.events.event import SNAPSHOT
from forecaster.model.modelfile import save_model
from tests.rig import T0, thread, until
from tests.sites import DAY, HOUR, by_time, single_votes, site, snapshots, voted


def test_run_of_votes_gets_few_forecasts_lifts_its_thread_and_survives_a_restart(rig, voted_model, tmp_path):
    save_model(voted_model, path := tmp_path / "model.json")
    votes = {"liked": T0 + np.linspace(10, 1800, 90), "ignored": T0 + np.array([900.0, 1800])}
    events = by_time([*thread("liked", [600]), *thread("ignored", [600]), *single_votes(votes)])
    for first, last in ((0, 50), (50, len(events))):
        rig.send(events[first:last])
        worker = rig.worker("--model", path)
        rig.wait_for(last)
        until(lambda: worker.metric("events_total", outcome="vote") > 40)  # noqa: B023
        worker.stop()
    scores = rig.scores()
    assert (rig.counts(), scores["liked"] > 2 * scores["ignored"]) == ({"liked": 1, "ignored": 1}, True)
    assert len(rig.forecasts("event")) < 15


def test_latest_snapshot_gives_the_count_and_the_title_in_any_order(rig):
    def shown(age, count, **fields):
        return Event("a", T0 + age, thread_ts=T0, other=fields, role=SNAPSHOT, thread_count=count)

    link = "https://news.example/a"
    rig.send([shown(900, 12, title="New"), shown(300, 14, title="Old", link=link), shown(900, 12), shown(1000, None)])
    worker = rig.process("--titles", "--model", "default")
    rig.wait_for(4)
    [row] = worker.json("/top")["threads"]
    assert (row["observed"], row["title"], row["link"]) == (12, "New", link)
    assert (worker.json("/threads/a")["origin"], worker.json("/threads/a")["observed_at"]) == ("post", T0 + 900)
    assert worker.json("/page/chart?thread=a")["history"] == [[300, 14], [900, 12]]
    assert worker.metric("events_total", outcome="snapshot") == 4


def test_learner_learns_a_polled_site_with_its_votes_and_live_checks_score_it(rig):
    events = site(260, 1, 4, T0)
    readings = snapshots(events, 1800, 10 * HOUR, voted(events, 1))
    worker = rig.process("--learn", "--signals", "votes", "--horizons", "2h", "--score-sample", "0.3", "--conflate")
    rig.send(readings)
    rig.wait_for(len(readings))
    until(lambda: worker.json("/models")["in_use"]["signals"] == ["votes"], patience=180)
    assert worker.json("/model")["signals"][0]["gain"] > 0.05
    assert rig.counts() == {one.thread_id: one.thread_count for one in readings}

    before = (
        worker.metric("scored_forecasts_total"),
        worker.metric("interval_outcomes_total", interval="0.95", outcome="inside"),
    )
    events = site(60, 2, 0.5, T0 + 4 * DAY)
    later, sent = snapshots(events, 1800, 10 * HOUR, voted(events, 2)), len(readings)
    for time in sorted({one.ts for one in later}):
        rig.send(some := [one for one in later if one.ts == time])
        rig.wait_for(sent := sent + len(some))
    until(lambda: worker.metric("scored_forecasts_total") - before[0] > 60)
    inside = worker.metric("interval_outcomes_total", interval="0.95", outcome="inside") - before[1]
    assert inside / (worker.metric("scored_forecasts_total") - before[0]) > 0.85
