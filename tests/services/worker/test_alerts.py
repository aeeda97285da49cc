import hashlib
import json
import time
from importlib.resources import files

import jsonschema
import pytest
from referencing import Registry, Resource

from forecaster.alerts.rulefile import load_rules
from forecaster.backtesting.evaluation import evaluate
from forecaster.engine.alerts.open_alerts import OpenAlert
from forecaster.events import Event, encode
from forecaster.model.modelfile import load_model
from forecaster.model.predict import always
from forecaster.model.simulate import simulate
from forecaster.threads.gather import gather
from tests.rig import T0, thread, until


def validate(name, message):
    schemas = {file.name: json.loads(file.read_text()) for file in files("forecaster").joinpath("schemas").iterdir()}
    registry = Registry().with_resources((schema["$id"], Resource.from_contents(schema)) for schema in schemas.values())
    jsonschema.Draft202012Validator(schemas[f"{name}.json"], registry=registry).validate(message)


def alerts(rig):
    return [json.loads(record.value) for record in rig.records(rig.alerts)]


def test_each_rule_fires_once_across_a_restart_and_messages_match_their_schemas(rig, rules, fixed_model):
    events = thread("hot", range(10, 1510, 10)) + thread("calm", [600, 1200])
    options = "--alerts", rules, "--model", fixed_model, "--horizons", "1h,final"
    rig.send(events[:55])
    first = rig.process(*options)
    rig.wait_for(55)
    assert first.terminate() == 0
    assert sorted(alert["rule"] for alert in alerts(rig)) == ["big", "surge"]
    rig.send(events[55:])
    rig.process(*options)
    rig.wait_for(len(events))

    big, surge = sorted(alerts(rig), key=lambda alert: alert["rule"])
    assert big["probability"] >= 0.8
    assert big["forecast"]["observed"] < 60
    assert big["forecast"] in rig.forecasts("event")
    assert surge["bound"] == rig.forecasts("event")[0]["horizons"][0]["intervals"]["0.95"][1]
    assert surge["forecast"]["observed"] == surge["bound"] + 1
    for name, messages in (("alert", [big, surge]), ("forecast", rig.forecasts())):
        for message in messages:
            validate(name, message)
    validate("event", json.loads(encode(events[1])))
    with pytest.raises(jsonschema.ValidationError):
        validate("alert", big | {"forecast": {}})


def test_redelivered_alerts_keep_their_ids_and_a_later_one_has_its_own(rig, rules):
    def crash(step):
        if step == "publish" and first.worker._assignment.partitions[0].offset:
            raise RuntimeError

    rules.write_text(rules.read_text().replace("within =", 'again_after = "6h"\nwithin ='))
    first = rig.worker("--alerts", rules)
    first.worker._after_step = crash
    rig.send(thread("hot", [*range(1, 100), *range(200_000, 200_100)]))
    assert isinstance(first.failure(), RuntimeError)
    rig.worker("--alerts", rules)
    rig.wait_for(200)
    sent = [json.dumps(alert) for alert in alerts(rig)]
    ids = {alert["alert_id"] for alert in alerts(rig)}
    assert len(sent) > len(set(sent)) == len(ids) == 4
    assert hashlib.sha256(b'["surge","hot"]').hexdigest()[:24] in ids


def test_backtest_fires_the_alerts_that_the_worker_does(rig, model, tmp_path):
    (rules := tmp_path / "rules.toml").write_text(
        '[[threshold]]\nname = "top"\ntop = 0.1\nwithin = "6h"\nprobability = 0.6\nagain_after = "6h"\n'
        '[[surge]]\nname = "surge"\nwithin = "1h"\nquantile = 0.8\nmin_new = 3\nagain_after = "2h"\n'
    )
    events = simulate(model, 100, 3, 86400, 86400)
    events = [event._replace(author=f"u{number % 3}") for number, event in enumerate(events)]  # so there are repeats
    rig.send(events)
    rig.worker("--model", "default", "--alerts", rules)
    rig.wait_for(len(events))
    corpus = gather(events)
    past = evaluate(always(model), corpus, corpus, [], [3600.0], [0.5], load_rules(rules))[1]
    for name, fired in zip(("top", "surge"), past.fired, strict=True):
        served = [one for one in alerts(rig) if one["rule"] == name]
        assert len(served) > len({one["thread_id"] for one in served}) > 2
        assert {(one["thread_id"], one["forecast"]["age"], OpenAlert.of(one).goal.comments) for one in served} == {
            (corpus.ids[thread], age, goal.comments) for thread, age, goal in fired
        }


@pytest.mark.parametrize("options", [(), ("--conflate",)])
def test_late_comments_fire_no_surge_even_among_others_in_a_batch(rig, rules, options):
    late, live = thread("late", [600, 3000, *range(700, 2700, 60), 3100]), thread("live", [600, *range(700, 2700, 60)])
    rig.send(late[:2] + live[:2])
    rig.worker("--model", "default", "--alerts", rules, *options)
    rig.wait_for(4)
    rig.send(live[2:] + late[2:])
    rig.wait_for(len(late + live))
    assert [alert["thread_id"] for alert in alerts(rig) if alert["rule"] == "surge"] == ["live"]


def test_live_calibration_agrees_with_the_backtest(rig, fixed_model):
    model = load_model(fixed_model)
    events = simulate(model, 40, 7, 7200, 86400)
    events += [Event("pace", T0 + 5 * 86400 + second) for second in range(2)]
    rig.send(events)
    worker = rig.worker("--model", fixed_model, "--horizons", "1h", "--score-sample", 1)
    corpus = gather(events)
    corpus = corpus.select(corpus.posted.nonzero()[0])
    [cell] = evaluate(always(model), corpus, corpus, [], [3600.0], [0.5, 0.8, 0.95])[0]["cells"]
    until(lambda: worker.metric("scored_forecasts_total", horizon="1h") == cell["forecasts"])
    for level, coverage in cell["coverage"].items():
        inside = worker.metric("interval_outcomes_total", horizon="1h", interval=level, outcome="inside")
        assert inside / cell["forecasts"] == pytest.approx(coverage)
    assert worker.metric("pinball_loss_total", horizon="1h") / cell["forecasts"] == pytest.approx(
        cell["pinball_log"], 0.3
    )


def test_alerts_older_than_the_limit_are_dropped_and_counted(rig, rules):
    rig.send(thread("over", range(1, 100)) + thread("now", range(1, 100), time.time() - 200))
    worker = rig.worker("--alerts", rules, "--max-alert-age", "1h")
    until(lambda: worker.metric("events_total", outcome="counted") == 200)
    assert [alert["thread_id"] for alert in alerts(rig)] == ["now", "now"]
    assert [worker.metric("alerts_dropped_total", rule=rule) for rule in ("big", "surge")] == [1, 1]
