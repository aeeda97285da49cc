"""Forecast distributions and backtests can be sent to another process, as models can."""

import copy
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import forecaster
from forecaster.api.models import Model
from forecaster.theory import Function, Hawkes
from tests.rig import T0
from tests.sites import site
from tests.theory.test_conformance import BACKGROUNDS, KERNELS

COMMENTS, NOW = [0.5, 1.0, 2.5], 3.0
HORIZONS = "1h", ["15m", "6h", "final"]
IN_ANOTHER_PROCESS = """
import pickle, sys
from pathlib import Path
from tests.api.test_pickling import numbers, shown
laws, backtest = pickle.load(sys.stdin.buffer)
pickle.dump((list(map(numbers, laws)), shown(backtest, Path(sys.argv[1]))), sys.stdout.buffer)
"""


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def numbers(law):
    answers = law.mean(), law.var(), law.p_no_new(), law.cdf([0, 3, 200]), law.interval(0.95), law.rvs(3, seed=1)
    return [type(law), law.observed, *(np.asarray(answer).tolist() for answer in answers)]


def shown(backtest, folder):
    backtest.save(folder / "report.html")
    frame = backtest.forecasts
    columns = {name: (str(frame[name].dtype), frame[name].to_list()) for name in frame.columns}
    texts = repr(backtest), backtest._repr_html_(), (folder / "report.html").read_bytes()
    return backtest.results, type(frame), columns, texts


def laws_of(model):
    return [model.forecast(horizon, [T0 + 60, T0 + 200], T0 + 900, T0) for horizon in HORIZONS]


def assert_survives(law, most_bytes):
    """It is copied after use, when it has built its tables."""
    expected = numbers(law)
    assert numbers(pickled(law)) == numbers(copy.deepcopy(law)) == expected
    assert len(pickle.dumps(law)) < most_bytes


@pytest.fixture(scope="module")
def rows():
    """The ids are numbers, which they must stay."""
    return [{"thread_id": int(event.thread_id[3:]), "ts": round(event.ts)} for event in site(80, 1, start=T0)]


def test_law_of_a_learned_model_survives(fitted):
    for law in (*laws_of(forecaster.load()), *laws_of(Model(fitted))):
        assert_survives(law, 40_000)


def test_law_of_a_fixed_model_survives(fixed_model):
    for law in laws_of(forecaster.load(fixed_model)):
        assert_survives(law, 2_000)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("horizon", [4.0, [[0.0, 1.0], [4.0, math.inf]]], ids=["one", "several"])
def test_law_of_every_kernel_survives(kernel, horizon):
    process = Hawkes(Function(np.sqrt, until=5), KERNELS[kernel](1.0), 0.5)
    law = process.forecast(horizon, COMMENTS, NOW)
    assert_survives(law, 20_000 if "scipy" in kernel else 5_000)  # scipy's hold their manual and a generator
    assert np.array_equal(pickled(law).pgf(0.5), law.pgf(0.5))


@pytest.mark.parametrize("background", [name for name in BACKGROUNDS if "function" not in name])
def test_law_of_every_background_survives(background):
    process = Hawkes(BACKGROUNDS[background], KERNELS["exponential"](1.0), 0.5)
    assert_survives(process.forecast(4.0, COMMENTS, NOW), 20_000)


def test_law_that_holds_a_lambda_can_be_copied_although_python_cannot_pickle_one():
    law = Hawkes(lambda age: 1 / (1 + age), KERNELS["exponential"](1.0), 0.5).forecast(4.0, COMMENTS, NOW)
    assert numbers(copy.deepcopy(law)) == numbers(law)


@pytest.mark.parametrize("kind", ["pandas", "polars", "list", "path"])
def test_backtest_of_every_kind_of_input_survives(kind, rows, tmp_path):
    pd.DataFrame(rows).to_csv(path := tmp_path / "events.csv", index=False)
    events = {"pandas": pd.DataFrame(rows), "polars": pl.DataFrame(rows), "list": rows, "path": path}[kind]
    backtest = forecaster.backtest(events, "24h", model="default", alerts="default")
    path.unlink()
    copies = pickled(backtest), copy.deepcopy(backtest), pickled(pickled(backtest))
    assert [shown(one, tmp_path) for one in copies] == 3 * [shown(backtest, tmp_path)]
    assert isinstance(copies[0].forecasts, pl.DataFrame if kind == "polars" else pd.DataFrame)


@pytest.mark.parametrize("method", ["fitted", "learned", "fixed"])
def test_backtest_of_every_kind_of_model_survives_and_holds_little_but_what_it_shows(
    method, rows, fixed_model, tmp_path
):
    options = {"fitted": {}, "learned": {"learn": True}, "fixed": {"model": fixed_model}}[method]
    backtest = forecaster.backtest(rows, "24h", **options)
    assert shown(pickled(backtest), tmp_path) == shown(backtest, tmp_path)
    needed = len(pickle.dumps((backtest.results, backtest.forecasts))) + (tmp_path / "report.html").stat().st_size
    assert len(pickle.dumps(backtest)) < 1.05 * needed


def test_changing_a_frame_of_forecasts_does_not_change_the_next(rows, monkeypatch):
    monkeypatch.setattr("forecaster.api.data_frames.find_spec", lambda _: None)  # the frame is then the arrays
    backtest = forecaster.backtest(rows, "24h", model="default")
    backtest.forecasts["mean"][:] = -1
    assert backtest.forecasts["mean"].min() > 0


def test_fresh_process_gives_the_same_numbers(rows, fixed_model, tmp_path):
    laws = [*laws_of(forecaster.load()), *laws_of(forecaster.load(fixed_model))]
    laws += [Hawkes(Function(np.sqrt), kernel(1.0), 0.5).forecast(4.0, COMMENTS, NOW) for kernel in KERNELS.values()]
    backtest = forecaster.backtest(pl.DataFrame(rows), "24h", model="default")
    command, root = [sys.executable, "-c", IN_ANOTHER_PROCESS, tmp_path], Path(__file__).parents[2]
    answer = subprocess.check_output(command, input=pickle.dumps((laws, backtest)), cwd=root)
    assert pickle.loads(answer) == (list(map(numbers, laws)), shown(backtest, tmp_path))
