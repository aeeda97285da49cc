"""`predict --at` and `Model.predict(at=…)`, and `Model.forecast` with parents and authors."""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import forecaster
from forecaster.cli import main
from forecaster.events import Event
from tests.messy import as_dicts, messy_site
from tests.rig import T0, thread, write_events
from tests.sites import DAY, site

MODEL = forecaster.load()
EVENTS = as_dicts(thread("7", [10, 20, 300]) + thread("8", [], T0 + 100))


def test_each_row_is_what_as_of_gives_for_its_time(rng):
    events = as_dicts(messy_site(5, 60, shuffled=True, authors=True, counts=True))
    times = T0 + rng.uniform(0, 5000, 25)
    asked = pd.DataFrame([(f"s5t{n}", time) for n in range(60) for time in times], columns=["thread_id", "as_of"])
    asked = asked.sample(frac=1, random_state=0)
    table = MODEL.predict(events, at=asked, horizons="6h")
    assert table[["thread_id", "as_of"]].to_numpy().tolist() == asked.to_numpy().tolist()
    assert 0.1 < table["mean"].isna().mean() < 0.6
    for time in times[times > T0 + 300]:
        ours = table[table.as_of == time].drop(columns="as_of").dropna().set_index("thread_id").sort_index()
        alone = MODEL.predict(events, as_of=time, horizons="6h").set_index("thread_id").sort_index()
        pd.testing.assert_frame_equal(ours, alone, check_dtype=False)


def test_row_before_its_post_or_of_an_unknown_thread_keeps_its_place_with_missing_values(caplog):
    times = pd.to_datetime([T0 + 15, T0 + 99, T0, T0 + 100], unit="s", utc=True)
    asked = pd.DataFrame({"thread_id": [7, 8, 9, 8], "as_of": times, "closed_ts": 1, "label": 0}, index=[5, 3, 1, 0])
    table = MODEL.predict(EVENTS, at=asked, horizons=["1h", "6h"])
    assert table.observed.fillna(-1).tolist() == [1, 1, -1, -1, -1, -1, 0, 0]
    assert table.horizon.tolist() == [3600, 21600] * 4
    assert "2 of 4 rows get no forecast: 1 name a thread that is not in the events, and 1 a time before" in caplog.text
    assert len(asked.merge(table, on=["thread_id", "as_of"])) == 8
    in_polars = pl.from_pandas(asked).with_columns(pl.col("thread_id").cast(pl.UInt16))
    joined = in_polars.join(MODEL.predict(EVENTS, at=in_polars.lazy(), horizons="1h"), on=["thread_id", "as_of"])
    assert (len(joined), joined["mean"].null_count()) == (4, 2)
    as_numbers = [{"thread_id": 7, "event_id": 7, "ts": T0}]
    dicts = [{"thread_id": name, "as_of": times[0]} for name in ("007", "7")]
    assert MODEL.predict(as_numbers, at=dicts, horizons="1h")[["thread_id", "as_of"]].to_dict("records") == dicts
    assert len(MODEL.predict(EVENTS, at=asked[:0])) == 0
    assert MODEL.predict(EVENTS, at=[{"thread_id": "9", "as_of": T0}])["mean"].isna().all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": pd.DataFrame({"thread_id": ["7"], "ts": [T0]})}, "needs the columns thread_id and as_of"),
        ({"at": pd.DataFrame({"thread_id": ["7", "7"], "as_of": [T0, np.nan]})}, "position 1: as_of is missing"),
        ({"at": [{"thread_id": "7", "as_of": "soon"}]}, "position 0: as_of"),
        ({"at": pd.DataFrame([[1, 2]], columns=["as_of"] * 2)}, "cannot read the data frame"),
        ({"at": T0}, "not float"),
        ({"at": [], "age": "1h"}, "only one of"),
    ],
)
def test_bad_rows_are_named(options, cause):
    with pytest.raises(forecaster.InputError, match=cause):
        MODEL.predict(EVENTS, **options)


def test_command_gives_a_line_for_each_row_and_under_a_learner_the_model_of_its_time(tmp_path, capsys):
    events = site(110, 1, days=3, start=T0)
    path, posts = write_events(tmp_path / "events.jsonl", events), [one for one in events if one.parent_id is None]
    rows = [("nobody", T0), *((post.thread_id, post.ts + 600) for post in posts[::-1])]
    pd.DataFrame(rows, columns=["thread_id", "as_of"]).to_csv(tmp_path / "at.csv", index=False)

    def printed(*options):
        main(["predict", str(path), "--horizons", "6h", *map(str, options)])
        return capsys.readouterr().out

    unknown, *found = map(json.loads, printed("--at", tmp_path / "at.csv", "--learn").split())
    by_age = [json.loads(line) for line in printed("--age", "600", "--learn").split()]
    assert unknown == {"thread_id": "nobody", "as_of": T0, "horizons": None}
    assert [(one["thread_id"], one["model"]) for one in found[::-1]] == [
        (one["thread_id"], one["model"]) for one in by_age
    ]
    assert len({one["model"] for one in found}) > 1
    table = pd.read_csv(io.StringIO(printed("--at", tmp_path / "at.csv", "--format", "csv")))
    pd.testing.assert_frame_equal(table, MODEL.predict(path, at=tmp_path / "at.csv", horizons="6h"))
    assert table["mean"].isna().tolist() == [True] + [False] * len(posts)
    assert table.as_of.max() < T0 + 4 * DAY


def test_forecast_with_parents_and_authors_is_that_of_predict(rng, fixed_model):
    times = np.sort(T0 + rng.uniform(0, 900, 40)).tolist()
    parents = [[None, -1, max(number - 1, 0)][rng.integers(3)] for number in range(40)]
    authors = [f"u{rng.integers(2)}" if number > 10 else None for number in range(40)]
    names = {None: None, -1: "t"}
    events = [Event("t", T0, "t")]
    for number, (time, parent, author) in enumerate(zip(times, parents, authors, strict=True)):
        events.append(Event("t", time, f"c{number}", names.get(parent, f"c{parent}"), author=author))
    for model in (MODEL, forecaster.load(fixed_model)):
        [total] = model.predict(as_dicts(events), horizons="6h")["mean"]
        new = model.forecast("6h", times, start=T0, parents=pd.Series(parents), authors=authors)
        assert new.observed + new.mean() == pytest.approx(total)
        assert model.forecast("6h", times, start=T0).mean() > 1.3 * new.mean()
    for wrong in ({"parents": [0]}, {"authors": "ab"}, {"parents": ["t", 0]}, {"parents": [-1, 2]}):
        with pytest.raises(forecaster.InputError, match=r"one entry for each|a parent is a position"):
            MODEL.forecast("6h", [1, 2], **wrong)
