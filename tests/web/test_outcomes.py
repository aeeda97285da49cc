"""Alerts' outcomes and the live checks, on both stores."""

import json

import forecaster
from forecaster.engine.alerts.open_alerts import OpenAlert
from tests.messy import as_dicts
from tests.rig import T0, thread, until
from tests.services.notifier.stand_ins import alert
from tests.sites import DAY, by_time, site

BURST = list(range(5, 200, 5))


def outcomes(worker, query="n=1000"):
    return {(one["thread_id"], one["rule"]): one["outcome"] for one in worker.json(f"/alerts?{query}")["alerts"]}


def pace(start, end):
    """Empty threads, which move the clock."""
    return [event for time in range(int(start), int(end), 1800) for event in thread(f"p{time}", [], time)]


def test_each_alert_gets_its_outcome_across_a_restart_and_keeps_it_for_over_a_week(either, rules):
    options = "--alerts", rules, "--model", "default", "--sections", "board", "--score-sample", "1"
    worker, (first, *rest) = either.process(*options), thread("miss", BURST)
    events = by_time([*thread("hit", BURST), first._replace(other={"board": "help"}), *rest])
    either.send(events)
    until(lambda: outcomes(worker).get(("miss", "big")) == outcomes(worker).get(("hit", "big")) == "open")
    worker.terminate()
    worker = either.process(*options)
    either.send(thread("hit", [*BURST, *range(300, 3000, 100)])[-27:])
    until(lambda: outcomes(worker)["hit", "big"] == "came_true")
    assert outcomes(worker)["miss", "big"] == "open"
    either.send(pace(T0 + 3000, T0 + 8 * DAY) + thread("miss", range(8 * 86400, 8 * 86400 + 99))[41:])
    until(lambda: outcomes(worker)["miss", "big"] == "missed")
    counted = [("big", "came_true"), ("big", "missed")]
    until(lambda: [worker.metric("alert_outcomes_total", rule=rule, outcome=one) for rule, one in counted] == [1, 1])
    assert {name for name, _ in outcomes(worker, "section=help")} == {"miss"}
    assert outcomes(worker, f"until={T0}") == {}

    checks = until(lambda: [row["checks"] for row in worker.json("/page/overview")["coverage"] if row["checks"]])
    worker.terminate()
    assert either.process(*options).json("/page/overview")["coverage"][0]["checks"] >= checks[0]


def test_outcomes_are_those_of_a_backtest(either, tmp_path):
    (rules := tmp_path / "rules.toml").write_text(
        '[[threshold]]\nname = "big"\nat_least = 40\nwithin = "2h"\nprobability = 0.4\n'
        '[[surge]]\nname = "surge"\nwithin = "20m"\nquantile = 0.8\nmin_new = 4\n'
    )
    events = by_time(site(80, 3, days=2, start=T0, mass=15) + pace(T0 + 2 * DAY, T0 + 2.5 * DAY))
    worker = either.process("--alerts", rules, "--model", "default")
    either.send(events)
    either.wait_for(len(events))
    until(lambda: "open" not in outcomes(worker).values())
    tested = forecaster.backtest(as_dicts(events), model="default", alerts=rules, train=0.01).results
    later = {event.thread_id for event in events if not event.parent_id and event.ts >= tested["split_at"]}
    for rule in tested["alerts"]:
        served = [outcome for (name, own), outcome in outcomes(worker).items() if own == rule["rule"] and name in later]
        assert {name: served.count(name) for name in rule["outcomes"]} == rule["outcomes"]
        assert min(served.count("came_true"), served.count("missed")) > 2


def test_alerts_that_a_release_kept_are_taken_over_and_judged(rig):
    events = thread("a", range(1, 300)) + pace(T0 + 3000, T0 + DAY)
    worker = rig.process()
    rig.send(events)
    rig.wait_for(len(events))
    worker.terminate()
    kept = [alert("a", title="Since hidden"), alert("gone")]
    rig.redis.lpush(rig.key("alerts"), *kept)
    worker = rig.process()
    until(lambda: outcomes(worker) == {("a", "big"): "came_true", ("gone", "big"): "missed"})
    assert worker.json("/alerts")["alerts"][1].keys() == json.loads(kept[1]).keys() | {"outcome"}
    assert (OpenAlert.unpack(kept[0]).goal.comments, rig.redis.exists(rig.key("alerts"))) == (200, 0)


def test_routes_give_chances_explanations_and_the_relative_ranking(either):
    worker = either.process("--sections", "board")
    events = [one._replace(other={"board": "x"}) if not one.parent_id else one for one in thread("a", BURST)]
    either.send(events + thread("b", [190]))
    either.wait_for(len(events) + 2)
    answer = worker.json("/threads/a?at_least=100&explain=true")
    chances = [horizon["p_at_least"] for horizon in answer["horizons"]]
    assert (0 < chances[0] < chances[1] < chances[2] < 1, answer["explanation"]["percentile"] > 0.99) == (True, True)
    assert worker.json("/threads/b?at_least=10000000")["horizons"][0]["p_at_least"] < 1e-6
    assert [row.get("section") for row in worker.json("/top?by=relative")["threads"]] == ["x", None]
    assert "by must be mean, relative or a quantile" in worker.get("/top?by=section")[1]
    for query in ("at_least=0", "at_least=1.5", "explain=why"):
        assert worker.get(f"/threads/a?{query}")[0] == 400
