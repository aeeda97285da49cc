import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from forecaster.cli import build_parser, main
from forecaster.events import Event
from forecaster.services.embedded import HOST, free_port
from tests.rig import FORECASTER, T0, Process, run, thread, until, write_events
from tests.sites import site

CASES = json.loads((Path(__file__).parents[1] / "theory" / "cases.json").read_text())


@pytest.fixture
def printed(capsys):
    def call(*arguments):
        main(list(map(str, arguments)))
        return capsys.readouterr().out

    return call


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_predict_gives_the_reference_forecasts(case, tmp_path, printed):
    (tmp_path / "model.json").write_text(json.dumps({name: case[name] for name in ("background", "kernel", "xi")}))
    events = write_events(tmp_path / "events.jsonl", thread("a", [*case["comments"], case["now"] + 1], start=0))
    options = "--age", case["now"], "--horizons", case["horizon"], "--intervals", "0.8,0.95,0.998"
    message = json.loads(printed("predict", events, "--model", tmp_path / "model.json", *options))
    [horizon], expected, seen = message["horizons"], case["expected"], len(case["comments"])
    assert message["observed"] == seen
    assert horizon["mean"] - seen == pytest.approx(expected["mean_new"], 1e-4)
    assert horizon["p_no_new"] == pytest.approx(expected["p_no_new"], abs=1e-4)
    (a, b), (c, d), (_, e) = horizon["intervals"].values()
    assert [total - seen for total in (c, a, horizon["median"], b, d, e)] == list(expected["quantiles_new"].values())


def test_predict_defaults_to_the_last_event_and_writes_null_for_what_is_unbounded(tmp_path, printed):
    (tmp_path / "model.json").write_text(json.dumps({name: CASES[0][name] for name in ("background", "kernel", "xi")}))
    events = write_events(tmp_path / "events.jsonl", [*thread("a", [5], start=0), Event("b", 9.5)])
    lines = printed("predict", events, "--model", tmp_path / "model.json", "--horizons", "final").splitlines()
    first, second = map(json.loads, lines)
    assert [(one["as_of"], one["age"], one["origin"]) for one in (first, second)] == [
        (9.5, 9.5, "post"),
        (9.5, 0, "inferred"),
    ]
    assert first["horizons"] == [
        {"seconds": None, "mean": None, "median": None, "p_no_new": 0}
        | {"intervals": {level: [None, None] for level in ("0.5", "0.8", "0.95")}}
    ]


def test_simulate_fit_and_backtest_work_together(tmp_path, printed, fixed_model, rules):
    events, model, report = (tmp_path / name for name in ("events.jsonl", "model.json", "report.html"))
    simulate = "simulate", "--model", fixed_model, "--threads", 150, "--seed", 1, "--span", "10d"
    events.write_text(printed(*simulate))
    assert printed(*simulate) == events.read_text() != printed(*simulate, "--seed", 2)
    assert "150 threads" in printed("fit", events, "--out", model, "--max-age", "24h")
    assert len(printed("predict", events, "--model", model, "--age", "15m,1h").splitlines()) == 300
    results = json.loads(printed("backtest", events, "--json", "--alerts", rules, "--report", report))
    assert (len(results["cells"]), len(results["alerts"]), results["test_threads"]) == (12, 2, 60)
    assert report.read_text().count("<svg") >= 6
    assert "pinball" in printed("backtest", events, "--model", "default")


def test_features_and_learning_work_from_files(tmp_path, printed):
    def post(rng):
        large = rng.random() < 0.5
        return {"section": "large" if large else "small"}, 3 if large else 0.3

    events = write_events(tmp_path / "events.jsonl", site(120, 1, start=T0, shape=8, post=post))
    options = "--features", "section", "--max-age", "24h"
    assert re.search(
        r"section +category +0 +2 +\d+\.\d%", printed("fit", events, "--out", tmp_path / "m.json", *options)
    )
    results = json.loads(printed("backtest", events, "--learn", "--json", "--age", "0", *options))
    assert (results["features"][0]["name"], results["features"][0]["gain"] > 0.2, results["fits"] > 1) == (
        "section",
        True,
        True,
    )
    lines = printed("predict", events, "--model", tmp_path / "m.json", "--age", "0").splitlines()
    assert len({round(json.loads(line)["horizons"][2]["mean"]) // 20 > 0 for line in lines}) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("predict {events} --horizons soon", "'soon' is not a positive duration"),
        ("predict {events} --intervals 95", "'95' is not a probability"),
        ("predict {events} --model {events}", "model file"),
        ("predict {events}.missing", "missing"),
        ("fit {events} --out {events}.json", "too little data"),
        ("fit {events} --out {events}.json --features author", "no post has a value for the feature author"),
        ("predict {events} --features author", "need --learn"),
        ("predict {events} --learn --features ts", "other than thread_id"),
        ("learn --redis redis://{nobody}", "cannot use Redis at {nobody}"),
        ("serve --brokers {nobody} --redis {redis} --model default --features author", "does not know the feature"),
        ("serve --redis {redis}", "--brokers"),
        ("serve --brokers {nobody} --redis redis://{nobody}", "cannot use Redis at {nobody}"),
        ("serve --brokers {nobody} --redis {redis}", "cannot use Kafka at {nobody}"),
        ("serve --brokers {nobody} --redis {nobody}", "--redis takes a URL"),
        ("serve --brokers {nobody} --redis {redis} --output-topic comments", "a name of its own"),
        ("replay {events} --brokers {nobody}", "cannot use Kafka at {nobody}"),
    ],
)
def test_mistake_gives_one_line_that_names_it(tmp_path, redis_url, arguments, cause):
    events = write_events(tmp_path / "events.jsonl", thread("a", [1]))
    names = {"events": events, "nobody": f"{HOST}:{free_port()}", "redis": redis_url}
    result = run(*arguments.format(**names).split())
    [line] = result.stderr.splitlines()
    assert cause.format(**names) in line
    assert (bool(result.returncode), result.stdout) == (True, "")


def test_environment_stands_in_for_options_and_flags_win(monkeypatch, capsys):
    for name, value in {
        "BROKERS": "a:1",
        "REDIS": "redis://b",
        "HORIZONS": "5m",
        "CONFLATE": "false",
        "GROUP": "x",
    }.items():
        monkeypatch.setenv(f"FORECASTER_{name}", value)
    args = build_parser().parse_args(["serve", "--group", "y"])
    assert (args.brokers, args.horizons, args.conflate, args.group) == ("a:1", [300], False, "y")
    monkeypatch.setenv("FORECASTER_CONFLATE", "perhaps")
    with pytest.raises(SystemExit):
        build_parser().parse_args(["serve"])
    assert "FORECASTER_CONFLATE" in capsys.readouterr().err


@pytest.mark.parametrize("ending", ["by itself", "Ctrl-C", "SIGTERM"])
def test_demo_shows_forecasts_and_leaves_no_process(tmp_path, ending):
    events = write_events(tmp_path / "events.jsonl", thread("mine\x1b", range(60, 3600, 60)))
    command = [*FORECASTER, "demo", "--events", events, "--speed", "max" if ending == "by itself" else "60"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as demo:
        assert any(line.endswith("  mine\\x1b\n") for line in demo.stdout)
        if ending == "Ctrl-C":
            os.killpg(demo.pid, signal.SIGINT)
        elif ending == "SIGTERM":
            demo.terminate()
        assert ("Done: 60 events" in demo.stdout.read()) == (ending == "by itself")
    assert demo.returncode == 0
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)


def test_demo_has_a_site_with_titles_and_sections_that_ends_at_the_present():
    port = free_port()
    options = "--sections", "board", "--features", "title", "--speed", "max", "--stay", "--http", f"{HOST}:{port}"
    with Process([*FORECASTER, "demo", *options], port, patience=300) as demo:
        try:
            until(lambda: "Done: " in demo.output(), 300)
            assert demo.json("/page/overview")["sections"] == ["Cooking", "Cycling", "Gardening", "Workshop"]
            assert len({row["title"] for row in demo.json("/top?section=Cycling")["threads"]}) == 10
            assert abs(demo.json("/status")["newest_event_ts"] - time.time()) < 3600
            until(lambda: sorted(demo.json("/models")["in_use"]["features"]) == ["board", "title"], 300)
        finally:
            demo.terminate()  # so that it ends its servers
