import io
import json
import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import forecaster
from forecaster.api.data_frames import Table
from forecaster.cli import main
from forecaster.model.simulate import simulate
from forecaster.theory import Hawkes
from tests.events.sources.feeds import SAMPLES
from tests.rig import T0


@pytest.fixture(scope="module")
def frame(model):
    """Integer ids, parents as floats with gaps, and times in a zone."""
    events, numbers = simulate(model, 90, 3, 5 * 86400, 86400), {}
    table = pd.DataFrame([event[:4] for event in events], columns=["thread_id", "ts", "event_id", "parent_id"])
    for column in ("thread_id", "event_id", "parent_id"):
        table[column] = table[column].map(lambda name: numbers.setdefault(name, len(numbers)), na_action="ignore")
    table["ts"] = pd.to_datetime(table.ts.round(), unit="s", utc=True).dt.tz_convert("America/New_York")
    return table.assign(author=table.thread_id % 7)


@pytest.fixture
def path(frame, tmp_path):
    frame.to_csv(tmp_path / "events.csv", index=False)
    return tmp_path / "events.csv"


def test_predict_gives_what_the_command_does_in_the_kind_of_frame_that_it_was_given(frame, path, capsys):
    main(["predict", str(path), "--age", "1h30m", "--horizons", "6h,final", "--intervals", "95%", "--format", "csv"])
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(printed) == [
        "thread_id",
        "age",
        "observed",
        "horizon",
        "mean",
        "median",
        "lower_95",
        "upper_95",
        "p_no_new",
    ]
    model, options = forecaster.load(), {"horizons": [timedelta(hours=6), "final"], "intervals": 0.95}
    pd.testing.assert_frame_equal(model.predict(frame, age=pd.Timedelta(minutes=90), **options), printed)
    nullable = model.predict(frame.convert_dtypes(), age=5400, **options)
    pd.testing.assert_frame_equal(nullable, printed.astype({"thread_id": "Int64"}))
    polars = model.predict(pl.from_pandas(frame).lazy(), age=np.timedelta64(90, "m"), **options)
    pd.testing.assert_frame_equal(polars.to_pandas(), printed)
    assert model.predict(path, age="90m", **options)["mean"].tolist() == pytest.approx(printed["mean"].tolist())


def test_fit_matches_the_command_and_survives_saving_and_pickling(frame, path, tmp_path):
    model = forecaster.fit(frame.rename(columns={"ts": "made"}), "24h", ["author"], fields={"ts": "made"})
    main(["fit", str(path), "--max-age", "1d", "--features", "author", "--out", str(tmp_path / "command.json")])
    model.save(tmp_path / "saved.json")
    assert (tmp_path / "saved.json").read_bytes() == (tmp_path / "command.json").read_bytes()
    assert forecaster.load(tmp_path / "saved.json").id == pickle.loads(pickle.dumps(model)).id == model.id
    assert all(word in model._repr_html_() for word in (model.id, "90 threads", "author"))
    with pytest.raises(forecaster.InputError, match="does not know the feature board"):
        model.forecast("1h", features={"author": 3, "board": "b"})


def test_forecast_is_predicts_law_less_what_was_seen_and_takes_dates():
    model, start = forecaster.load(), datetime.fromtimestamp(T0, UTC)
    times = [start + timedelta(seconds=age) for age in (60, 200, 900)]
    new = model.forecast("6h", comments=pd.Series(times), now=start + timedelta(hours=1), start=start)
    events = pd.DataFrame({"thread_id": "t", "event_id": ["t", 1, 2, 3], "ts": [start, *times]})
    [row] = model.predict(events, age="1h", horizons="6h").to_dict("records")
    assert (new.mean() + 3, new.p_no_new()) == pytest.approx((row["mean"], row["p_no_new"]))
    assert [end + 3 for end in new.interval(0.8)] == [row["lower_80"], row["upper_80"]]
    assert new.pgf(0.5) == pytest.approx(np.mean(0.5 ** new.rvs(4000, random_state=0)), abs=0.02)
    with pytest.raises(forecaster.InputError, match="all as dates"):
        model.forecast("6h", comments=times)


def test_fixed_parameters_forecast_as_the_theory_does(fixed_model):
    theory = Hawkes.from_spec(json.loads(fixed_model.read_text())).forecast([3600, 86400], [60, 200], 900)
    assert forecaster.load(fixed_model).forecast(["1h", "1d"], [60, 200], "15m").mean() == pytest.approx(theory.mean())


def test_plot_shows_the_thread_and_a_fan_that_ends_on_the_forecast(frame):
    model, thread = forecaster.load(), frame.thread_id.mode()[0]
    axes = model.plot(frame, thread, age="1h", horizon="6h", ax=Figure().subplots())
    row = model.predict(frame, "1h", "6h").set_index("thread_id").loc[thread]
    assert axes.lines[1].get_xydata()[[0, -1]].tolist() == [[1, row.observed], [7, row["median"]]]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == row.upper_95


def test_backtest_matches_the_command_and_shows_its_verdict(frame, path, tmp_path, capsys):
    result = forecaster.backtest(pl.from_pandas(frame), max_age="24h", model="default", alerts="default")
    main(["backtest", str(path), "--max-age", "24h", "--model", "default", "--alerts", "default", "--json"])
    printed = json.loads(capsys.readouterr().out)
    assert (result.results["cells"], result.results["alerts"]) == (printed["cells"], printed["alerts"])
    assert [rule["rule"] for rule in printed["alerts"]] == ["top", "surge"]
    assert repr(result).startswith("The 95% intervals")
    assert result._repr_html_().startswith('<ul class="verdict"><li>The 95% intervals')
    result.save(tmp_path / "report.html")
    assert "Precision against the share warned" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (pd.DataFrame({"id": [1], "when": [2]}), "thread_id and ts are needed, but there are id, when"),
        (pd.DataFrame({"thread_id": [1, 1], "ts": [pd.Timestamp(2024, 1, 1), pd.NaT]}), "position 1: ts is missing"),
        (pl.DataFrame({"thread_id": [], "ts": []}), "no events"),
        ({"thread_id": [1], "ts": [1]}, "must be a pandas or Polars frame, a list of dicts, or paths"),
    ],
)
def test_bad_events_are_explained(events, cause):
    with pytest.raises(forecaster.InputError, match=cause):
        forecaster.load().predict(events)


def test_neither_kind_of_frame_is_needed(path, monkeypatch):
    monkeypatch.setattr("forecaster.api.data_frames.find_spec", lambda name: None)
    assert len(forecaster.load().predict([path], horizons="1h")["mean"]) == 90


def test_forecast_tells_a_unix_times_unit_and_asks_for_its_start():
    model, times = forecaster.load(), T0 + np.array([600, 1200])
    seconds = model.forecast("6h", times, T0 + 3600, T0)
    assert model.forecast("6h", 1000 * times, 1000 * (T0 + 3600), 1000 * T0).mean() == seconds.mean()
    with pytest.raises(forecaster.InputError, match="give the post's time as start"):
        model.forecast("6h", times, T0 + 3600)


def test_categorical_ids_come_back_as_numbers_and_options_may_be_written_as_for_a_command(frame):
    given = frame.astype({"thread_id": "category"}).rename(columns={"ts": "made"})
    table = forecaster.load().predict(given, age="1h", horizons="1h", fields="ts=made")
    assert sorted(table.thread_id) == sorted(set(frame.thread_id))


@pytest.mark.parametrize(
    "dtype", [pl.Int32, pl.UInt64, pl.Float64, pl.String, pl.Categorical, pl.Enum(["9", "8", "7"])]
)
def test_forecasts_join_to_polars_events_whatever_the_type_of_their_ids(dtype):
    events = pl.DataFrame({"thread_id": ["8", "7", "8"], "ts": [T0, T0 + 5, T0 + 9]}).cast({"thread_id": dtype})
    forecasts = forecaster.load().predict(events, horizons="1h")
    assert forecasts.schema["thread_id"] == dtype
    assert events.join(forecasts, on="thread_id").sort("ts")["observed"].to_list() == [2, 1, 2]


@pytest.mark.parametrize("dtype", ["int32", "category", "string"])
def test_pandas_ids_keep_their_type_and_their_rows(dtype):
    events = pd.DataFrame({"thread_id": [8, 7, 7], "ts": [T0 + 9, T0, T0 + 5]}, [5, 3, 1]).astype({"thread_id": dtype})
    forecasts = forecaster.load().predict(events, horizons="1h")
    assert forecasts.thread_id.dtype == events.thread_id.dtype
    assert events.merge(forecasts).observed.tolist() == [1, 2, 2]


def test_frame_with_a_bad_row_or_with_coarse_times_is_explained_in_pythons_words(frame, caplog):
    model = forecaster.load()
    with pytest.raises(forecaster.InputError, match=r'^the row at position 5: .* fields= .* bad_rows="skip"'):
        model.predict(frame.assign(ts=frame.ts.mask(frame.index == 5)))
    model.predict(frame.assign(ts=frame.ts.dt.date))
    assert "lose the minutes" in caplog.text


def test_list_of_dicts_gives_what_its_frame_does(frame):
    model = forecaster.load()
    pd.testing.assert_frame_equal(model.predict(frame.to_dict("records"), age="1h"), model.predict(frame, age="1h"))
    with pytest.raises(forecaster.InputError, match="position 1: ts is missing"):
        model.predict([{"thread_id": np.int64(1), "ts": np.float64(T0)}, {"thread_id": 1, "ts": pd.NaT}])


def test_as_of_uses_nothing_that_is_dated_later(tmp_path, capsys):
    def comment(thread, age, **more):
        return {"thread_id": thread, "event_id": f"c{age}", "ts": T0 + age, **more}

    known = [{"thread_id": "a", "event_id": "a", "ts": T0}, comment("a", 60), comment("b", 90), comment("a", 600)]
    later = [comment("a", 601, thread_count=50), comment("b", 700, thread_ts=T0), comment("c", 800)]
    later += [{"thread_id": "a", "deleted_ts": T0 + 900}]
    model, moment = forecaster.load(), datetime.fromtimestamp(T0 + 600, UTC)
    table = model.predict(later + known, as_of=moment, horizons="6h")
    pd.testing.assert_frame_equal(table, model.predict(known, horizons="6h"))

    (path := tmp_path / "events.json").write_text(json.dumps(later + known))
    main(["predict", str(path), "--as-of", f"{moment + timedelta(seconds=0.5)}"])
    printed = map(json.loads, capsys.readouterr().out.splitlines())
    assert [(one["age"], one["observed"]) for one in printed] == [(600.5, 2), (510.5, 1)]
    with pytest.raises(forecaster.InputError, match="no events up to 2001"):
        model.predict(known, as_of="2001-01-01")


def test_backtest_gives_the_forecasts_behind_its_scores(frame):
    result = forecaster.backtest(frame, "24h", model=forecaster.load(), age="1h", horizons=["1h", "6h"], intervals=0.8)
    table, cells = result.forecasts, result.results["cells"]
    assert len(table) == sum(cell["forecasts"] for cell in cells)
    [cell] = [cell for cell in cells if (cell["age"], cell["horizon"]) == (3600, 21600)]
    rows = table[~table.at_event & (table.horizon == 21600)]
    assert rows.outcome.between(rows.lower_80, rows.upper_80).mean() == pytest.approx(cell["coverage"]["0.8"])
    for row in rows.itertuples():
        times = frame.ts[frame.thread_id == row.thread_id]
        assert row.outcome == (times <= times.min() + pd.Timedelta(hours=7)).sum() - 1


def test_fit_says_what_max_age_cut_off_and_takes_an_id_for_a_category(frame, caplog):
    sizes = frame.groupby("thread_id").ts.transform("size")
    fitted = forecaster.fit(frame.assign(board_id=sizes), "6h", ["board_id"])
    late = (frame.ts - frame.groupby("thread_id").ts.transform("min") > pd.Timedelta(hours=6)).sum()
    assert f"warning: --max-age cut off {late} of the" in caplog.text
    assert [feature.kind for feature in fitted._model.effects.features] == ["category"]


def test_features_of_a_preset_are_named_by_that_word_as_in_the_commands():
    table = Table(SAMPLES / "hackernews.jsonl", {"preset": "hackernews"}, ["preset"])
    assert {"author", "section"} <= set(table.features)
    assert not np.isnan(table.corpus.column("section")).all()


def test_share_for_training_that_is_no_number_is_refused_by_name(frame):
    with pytest.raises(forecaster.InputError, match="train must be a share"):
        forecaster.backtest(frame, train="most")
