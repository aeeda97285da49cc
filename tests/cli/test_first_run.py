"""The second process that compiles during a first run, and what the user is told."""

import os
import subprocess

import numba
import pytest

from forecaster.cli.shared import first_run
from forecaster.model import messages
from forecaster.model.asked import at_ages
from forecaster.model.predict import always, predict
from forecaster.theory.numerics import collocation, moments, quantile_search, small_counts


@pytest.fixture
def helpers(monkeypatch):
    """The processes that are started, on a machine with two cores."""
    started, start = [], subprocess.Popen

    def noted(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setattr(subprocess, "Popen", noted)
    return started


def compile_something():
    assert numba.njit(lambda: 1)() == 1


def test_a_later_run_starts_nothing_and_says_nothing(helpers, capsys):
    with first_run.compiling_on_two_cores():
        pass
    assert (helpers, capsys.readouterr().err) == ([], "")


def test_a_first_run_starts_one_helper_and_explains_itself_once(helpers, capsys, monkeypatch):
    monkeypatch.setattr(first_run, "EXPLAIN_AFTER", -1)
    with first_run.compiling_on_two_cores():
        for _ in range(3):
            compile_something()
        assert [helper.wait() for helper in helpers] == [0]
    assert capsys.readouterr().err.count("compiling") == 1


def test_the_helper_ends_with_a_command_that_fails(helpers):
    def fail():
        with first_run.compiling_on_two_cores():
            compile_something()
            raise KeyError

    with pytest.raises(KeyError):
        fail()
    assert [helper.returncode is not None for helper in helpers] == [True]


def test_the_helper_gives_up_once_a_signal_has_ended_the_command(helpers, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # so that it has much to do
    helper = first_run._start_helper()
    helper.stdin.close()  # as the system does for a process that is gone
    assert helper.wait() == 1
    assert not list(tmp_path.rglob("*find_quantiles*"))


def test_one_core_gets_no_helper(helpers, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    with first_run.compiling_on_two_cores():
        compile_something()
    assert helpers == []


def test_the_helper_compiles_for_the_types_that_a_forecast_uses(model, corpus):
    next(predict(always(model), at_ages(corpus, [60.0]), messages.Layout([3600.0], [0.95])))
    first_run._compile_the_last_steps()
    searches = small_counts.small_quantiles, quantile_search.find_quantiles
    for function in (*searches, moments.summarise, moments.mix_moments, collocation.march):
        assert len(function.signatures) == 1, function
