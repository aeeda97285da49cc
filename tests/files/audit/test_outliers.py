import json
import time

import pytest

import forecaster
from forecaster.cli import main
from forecaster.events import Decoder, Event
from forecaster.files.formats.files import read_events
from tests.rig import T0, thread, write_events

DAY, YEAR = 86400, 365 * 86400


def read(tmp_path, events):
    return list(read_events([str(write_events(tmp_path / "events.jsonl", events))], Decoder()))


@pytest.mark.parametrize("size", [3, 2000])
@pytest.mark.parametrize("line", [1, 3])
@pytest.mark.parametrize(
    "outlier",
    [
        Event("x", 4.08e9, "x"),
        Event("a", 0.0, "late"),
        Event("x", T0, thread_ts=0.0),
        Event("a", time.time() + 30 * DAY),
    ],
)
def test_row_with_an_outlying_date_is_named_and_left_out(tmp_path, caplog, outlier, line, size):
    events = thread("a", range(1, size))
    assert read(tmp_path, [*events[: line - 1], outlier, *events[line - 1 :]]) == events
    assert f"events.jsonl: line {line} is left out" in caplog.text


@pytest.mark.parametrize(
    "times",
    [
        [0, 1, 9.5],
        [T0, T0 + 60, T0 + 2 * YEAR],
        [T0 - 3 * YEAR * step for step in range(8)],
        [*range(int(T0), int(T0) + 900), *range(int(T0) - 12 * YEAR, int(T0) - 12 * YEAR + 300)],
        [time.time() + 3600 * hour for hour in range(-300, 100)],
        [4.08e9, 4.08e9 + 5],
    ],
    ids=["small", "a late reply", "sparse", "two eras", "into the future", "all in 2099"],
)
def test_sparse_or_unusual_times_are_all_kept(tmp_path, caplog, times):
    events = [Event("a", float(time)) for time in times]
    assert sorted(read(tmp_path, events)) == sorted(events)
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("options", "kept"),
    [([], 0), (["--keep-outliers"], 1), (["--as-of", str(T0 + 500 * DAY)], 1), (["--at", "at.csv"], 1)],
)
def test_late_reply_is_kept_if_the_user_vouches_for_its_date(tmp_path, monkeypatch, capsys, caplog, options, kept):
    monkeypatch.chdir(tmp_path)
    odd = [Event("a", T0 + 430 * DAY, "late"), Event("a", 0.0, "unset"), Event("a", 4.08e9, "future")]
    write_events(tmp_path / "events.jsonl", [*thread("a", range(1, 301)), *odd])
    (tmp_path / "at.csv").write_text(f"thread_id,as_of\na,{T0 + 500 * DAY}\n")
    main(["predict", "events.jsonl", *options])
    assert json.loads(capsys.readouterr().out)["observed"] == 300 + kept
    assert (caplog.text.count("is left out"), caplog.text.count("give --keep-outliers")) == (3 - kept, 1 - kept)


def test_python_keeps_an_old_post_on_request_and_a_late_reply_up_to_as_of():
    rows = [{"thread_id": "a", "ts": T0 + age} for age in (-500 * DAY, *range(300), 430 * DAY)]
    options = [{}, {"as_of": T0 + 500 * DAY}, {"keep_outliers": True}]
    assert [forecaster.load().predict(rows, **one).observed[0] for one in options] == [300, 301, 302]
