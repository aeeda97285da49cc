"""A simulated site that is known only through snapshots of its counts."""

import pickle

import numpy as np
import pytest

import forecaster
from forecaster.alerts.top import top_count
from forecaster.events import Event
from forecaster.events.event import SNAPSHOT
from forecaster.threads.gather import gather
from forecaster.threads.polled import as_observed
from tests.messy import as_dicts
from tests.rig import T0, thread
from tests.sites import DAY, HOUR, site, snapshots


def unevenly(events, rng):
    """Some snapshots are missed, and with them some threads' first hours. Some come twice, and a few counts are low."""
    seen_from = {event.thread_id: event.ts + rng.choice([0, 0, 0, 2 * HOUR]) for event in events if not event.parent_id}
    found = [
        one for one in snapshots(events, 900, 12 * HOUR) if one.ts > seen_from[one.thread_id] and rng.random() < 0.7
    ]
    found = [one._replace(thread_count=max(one.thread_count - (rng.random() < 0.01), 0)) for one in found]
    return [found[at] for at in rng.permutation([*range(len(found)), *rng.integers(len(found), size=500)])]


@pytest.fixture(scope="module")
def polled_model():
    return forecaster.fit(as_dicts(unevenly(site(600, 1, start=T0), np.random.default_rng(0))))


@pytest.mark.parametrize("unseen_for", [0, 2 * HOUR])
def test_forecast_holds_for_the_real_comments_however_long_ago_the_last_snapshot_was(polled_model, unseen_for):
    events, age = site(500, 2, start=T0 + 20 * DAY), HOUR + unseen_for
    table = polled_model.predict(as_dicts(snapshots(events, 900, HOUR)), age, "4h", (0.5, 0.95))[:-30]
    actual = forecaster.load().predict(as_dicts(events), age + 4 * HOUR, "1h").observed[: len(table)]
    assert table["mean"].sum() / actual.sum() == pytest.approx(1, abs=0.1)
    assert np.mean((actual < table.lower_95) | (actual > table.upper_95)) < 0.06
    assert np.mean((actual < table.lower_50) | (actual > table.upper_50)) > 0.3


def test_gap_is_forecast_as_the_first_part_of_a_longer_horizon(polled_model):
    stream = forecaster.Stream(polled_model)
    stream.update(as_dicts(snapshots(thread("a", range(60, 3700, 120), 0), 900)))
    gap, hour = (one["mean"] for one in stream.forecast("a", [1920, 1920 + HOUR])["horizons"])
    [whole] = stream.forecast("a", 1920 + HOUR)["horizons"]
    tick = stream.advance(3600 + 1920).forecasts[-1]
    assert (tick["observed"], tick["observed_at"], tick["estimated"]) == (30, 3600, pytest.approx(gap))
    assert tick["horizons"][0] == whole | {"seconds": HOUR}
    assert stream.top()[0]["score"] == pytest.approx(hour - gap)


def test_backtest_scores_forecasts_rankings_and_alerts_at_the_snapshots(polled_model, rules, rng):
    records = as_dicts(unevenly(site(900, 3, 3, T0 + 20 * DAY), rng))
    results = forecaster.backtest(records, model=polled_model, age="1h", horizons="1h,6h", alerts=rules).results
    assert [cell["coverage"]["0.95"] > 0.93 for cell in results["cells"]] == [True] * 4
    assert [one["forecast"] > one["count_so_far"] for one in results["ranking"]] == [True, True]
    assert (results["alerts"][0]["precision"] > 0.7, results["alerts"][0]["recall"] > 0.5) == (True, True)


def test_top_share_is_the_size_that_past_threads_reached(polled_model):
    sizes = gather(site(600, 1, start=T0)).cut(12 * HOUR).sizes
    assert top_count(pickle.loads(pickle.dumps(polled_model))._model, 0.1) == pytest.approx(
        np.quantile(sizes, 0.9), 0.15
    )


@pytest.mark.parametrize("kept", [0.05, 0.5])
def test_site_whose_comments_are_mostly_missing_is_learned_from_its_counts(rng, kept):
    events = site(200, 5)
    some = [event for event in events if not event.parent_id or rng.random() < kept]
    corpus = as_observed(gather(some + snapshots(events, 1800)))
    assert (corpus.is_polled, corpus.sizes.sum()) == (True, pytest.approx(len(events) - 200, 0.02))


def test_snapshots_with_no_count_get_a_warning(caplog):
    forecaster.load().predict(as_dicts(snapshots(site(20, 5), 1800, counts=False)))
    assert "no snapshot has a count" in caplog.text


def test_stream_learns_the_site_and_ends_with_the_last_counts():
    readings = snapshots(site(250, 4, 4, T0, mass=25), 1800, 12 * HOUR)
    stream = forecaster.Stream(learn=True, horizons="6h")
    published = stream.update(as_dicts(readings)).forecasts
    assert {one["thread_id"]: one["observed"] for one in published} == {
        one.thread_id: one.thread_count for one in readings
    }
    assert stream.model._model.provenance.threads > 100
    counts = {(one.thread_id, one.ts): one.thread_count for one in readings}
    scored = [
        (one["horizons"][0]["intervals"]["0.95"], counts.get((one["thread_id"], one["as_of"] + 6 * HOUR)))
        for one in published[-2500:]
    ]
    assert np.mean([low <= count <= high for (low, high), count in scored if count is not None]) > 0.92


def test_surge_is_seen_in_the_counts_and_a_first_sight_is_none(rules):
    stream = forecaster.Stream(alerts=rules)
    counts = {"surging": [2, 3, 3, 4, 90], "steady": [2, 3, 3, 4, 5], "late": [None, None, None, None, 50]}
    events = [
        Event(name, T0 + 900 * step, thread_ts=T0, role=SNAPSHOT, thread_count=own[step - 1])
        for step in range(1, 6)
        for name, own in counts.items()
        if own[step - 1]
    ]
    assert [one["thread_id"] for one in stream.update(as_dicts(events)).alerts if one["rule"] == "surge"] == ["surging"]


def test_views_in_the_millions_are_forecast_as_comments_are():
    stream = forecaster.Stream(fields="thread_count=views")
    shown = [{"thread_id": "v", "thread_ts": T0, "snapshot_ts": T0 + 600 * n, "views": 10**7 * n} for n in range(1, 7)]
    last = stream.update(shown).forecasts[-1]
    assert last["observed"] == 6 * 10**7 < last["horizons"][0]["median"] < 10**9


def test_streamed_site_with_counts_in_its_snapshots_is_learned_from_its_comments():
    events = site(200, 5, mass=1)
    too_many = [
        one._replace(thread_count=one.thread_count + (one.thread_count > 3)) for one in snapshots(events, 900, HOUR)
    ]
    with_counts, alone = as_observed(gather(events + too_many)).with_known_ages(), gather(events)
    assert (with_counts.is_polled, with_counts.watched.tolist()) == (False, alone.watched.tolist())
