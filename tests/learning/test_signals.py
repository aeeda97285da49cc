"""Votes on a simulated site, where they tell much of how many will answer a post."""

import json
import logging

import numpy as np
import pytest

import forecaster
from forecaster.common.errors import InputError
from forecaster.model.modelfile import model_text, parse_model
from tests.messy import as_dicts
from tests.sites import DAY, HOUR, by_time, single_votes, site, snapshots, voted

LATER = 20 * DAY
EVENTS = site(400, 2, 8, LATER)
VOTES = voted(EVENTS, 2)


def totals(change=lambda time, total: total, events=EVENTS, votes=VOTES):
    found = snapshots(events, 900, 6 * HOUR, votes, counts=False)
    return [one._replace(totals={"votes": change(one.ts, one.totals["votes"])}) for one in found]


def predicted(model, readings):
    table = forecaster.Model(model).predict(as_dicts(by_time(EVENTS + readings)), "40m", "6h", 0.95)
    sizes = forecaster.load().predict(as_dicts(EVENTS), 40 * 60 + 6 * HOUR, "1h").observed
    return table.assign(actual=sizes)[:-20]  # the last were not watched for so long


def error(table):
    return np.mean((np.log1p(table["median"]) - np.log1p(table.actual)) ** 2)


def outside(table):
    return np.mean((table.actual < table.lower_95) | (table.actual > table.upper_95))


@pytest.fixture(scope="module")
def plain(voted_model):
    return predicted(voted_model, [])


@pytest.mark.parametrize("readings", [totals, lambda: single_votes(VOTES)], ids=["totals", "single votes"])
def test_votes_sharpen_a_forecast_whose_interval_still_holds(voted_model, plain, readings):
    informed = predicted(voted_model, readings())
    assert informed.observed.tolist() == plain.observed.tolist()
    assert error(informed) < 0.8 * error(plain)
    assert outside(informed) < 0.07


def test_missing_votes_give_the_forecast_of_a_model_without_any(plain):
    events = site(700, 1)
    without = forecaster.fit(as_dicts(events + snapshots(events, 900, 6 * HOUR, counts=False)), DAY)
    assert predicted(without._model, [])["mean"].tolist() == plain["mean"].tolist()


@pytest.mark.parametrize("total", [1e6, 1e15, -1e9])
def test_absurd_total_is_unknown(voted_model, plain, total):
    one = EVENTS[0].thread_id
    readings = [event for event in totals(lambda *_: total) if event.thread_id == one]
    assert predicted(voted_model, readings)["mean"].tolist() == plain["mean"].tolist()


@pytest.mark.parametrize("factor", [0, 0.3, 3], ids=["frozen", "shrunk", "inflated"])
def test_feed_that_freezes_or_changes_scale_is_set_aside_until_it_is_back(voted_model, plain, caplog, factor):
    began, ended = LATER + 2 * DAY, LATER + 5 * DAY
    readings = totals(lambda time, total: total * factor if began < time < ended else total)
    table, starts = (
        predicted(voted_model, readings),
        np.array([event.ts for event in EVENTS if not event.parent_id])[:-20],
    )
    is_plain = (table["mean"] == plain["mean"]).to_numpy()
    assert is_plain[(starts > began + DAY / 3) & (starts < ended - HOUR)].all()
    assert is_plain[(starts < began - HOUR) | (starts > ended + DAY / 2)].mean() < 0.05
    assert caplog.text.count("the signal votes has left the range") == 1

    stream, events = forecaster.Stream(forecaster.Model(voted_model), conflate=True), by_time(EVENTS + readings)
    for first, last, ignored in ((0, began, set()), (began, ended, {"votes"}), (ended, np.inf, set())):
        stream.update(as_dicts(event for event in events if first <= event.ts < last))
        stream = forecaster.Stream.loads(stream.dumps())
        assert stream._host.engine.model.ignored == ignored


def test_fit_learns_the_usual_scale_despite_a_stretch_of_another(plain):
    events = site(700, 1)
    readings = totals(lambda time, total: total * 20 if 3 * DAY < time < 5 * DAY else total, events, voted(events, 1))
    model = forecaster.fit(as_dicts(events + readings), DAY, signals="votes")
    assert error(predicted(model._model, totals())) < 0.7 * error(plain)


def test_signal_that_tells_nothing_has_no_effect_and_fit_and_backtest_say_what_each_is_worth(rng):
    events = site(500, 3)
    noise = {name: rng.lognormal() for name in {event.thread_id for event in events}}
    readings = [
        one._replace(totals=one.totals | {"views": noise[one.thread_id] * (one.ts - one.thread_ts) // 60})
        for one in totals(events=events, votes=voted(events, 3))
    ]
    records = as_dicts(events + readings)
    model = forecaster.fit(records, DAY, signals="votes,views")
    assert (model.signals, [one.has_effect for one in model._model.heeded.each]) == (("votes", "views"), [True, False])
    assert "views               none, so it has no effect" in repr(model)
    tested = forecaster.backtest(records, DAY, model=model, age="30m", horizons="6h")
    votes, views = tested.results["signals"]
    assert (votes["gain"] > 0.15, views) == (True, {"name": "views", "gain": 0})
    assert "Features and signals" in repr(tested)


@pytest.mark.parametrize("on_comments", [False, True])
def test_final_score_in_a_dump_is_a_leak_and_is_not_used(caplog, on_comments):
    events = site(200, 4)
    final = {name: {"votes": float(len(times))} for name, times in voted(events, 4).items()}
    dump = [one._replace(totals=final[one.thread_id]) if bool(one.parent_id) == on_comments else one for one in events]
    with caplog.at_level(logging.WARNING):
        model = forecaster.fit(as_dicts(dump), DAY, signals="votes")
    assert "the signal votes is a likely leak" in caplog.text
    assert model._model.heeded.network is None


def test_misspelt_signal_is_refused():
    with pytest.raises(InputError, match="no event has a total or a vote for the signal vots"):
        forecaster.fit(as_dicts(EVENTS), signals="vots")


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content.pop("signal_network"),
        lambda content: content["signals"][0].update(usual=[[1, 2, 3, 4]]),
        lambda content: content["signals"][0].update(spreads=[0, 1, 1, 1]),
        lambda content: content["signals"][0].update(name="likes"),
        lambda content: content["signals"].append(content["signals"][0]),
    ],
)
def test_damaged_signals_in_a_model_file_are_refused(voted_model, damage):
    damage(content := json.loads(model_text(voted_model)))
    with pytest.raises(InputError, match="signal"):
        parse_model(json.dumps(content).encode())
