"""Messy events give the same forecasts through `predict`, a `Stream` and a worker.

docs/input.md lists what has to differ: only the order of arrival can show a flood by a few accounts, where the comments
that a count implies belong, and that the newest few comments are misdated.
"""

import json
from dataclasses import replace
from itertools import compress

import numpy as np
import pytest

import forecaster
from forecaster.engine.stored.codec import read_state
from forecaster.events import Event
from forecaster.events.event import CLOSES
from forecaster.model.asked import at_times
from forecaster.model.fitted.site import SiteModel
from forecaster.model.messages import Layout
from forecaster.model.predict import always, predict
from forecaster.services.ingest.replay import in_order
from forecaster.threads.gather import gather
from tests.messy import as_dicts, messy_site
from tests.rig import T0, thread

LAYOUT = Layout([3600.0, 21600.0, 86400.0], [0.5, 0.8, 0.95])
LATER = T0 + 40_000  # than every event
EVERYTHING = {"authors": True, "counts": True}


def from_file(model, events, ids, times):
    return list(
        map(
            json.loads,
            predict(always(model), at_times(gather(events, signals=model.signals), ids, np.array(times)), LAYOUT),
        )
    )


def facts(forecast):
    return (
        forecast["observed"],
        forecast["age"],
        forecast["origin"],
        forecast.get("closed", False),
        forecast.get("observed_at"),
    )


def numbers(forecast):
    return [one[name] for one in forecast["horizons"] for name in ("mean", "p_no_new")]


def differing(ours, theirs):
    pairs = zip(ours, theirs, strict=True)
    return [
        (one, other)
        for one, other in pairs
        if facts(one) != facts(other) or numbers(one) != pytest.approx(numbers(other), 1e-6, 1e-8)
    ]


def in_the_end(model, events):
    """Each thread's forecast from a stream and from a file, and the stream's thread itself."""
    stream = forecaster.Stream(forecaster.Model(model))
    stream.update(as_dicts(events))
    stream.advance(LATER)
    ids = sorted({event.thread_id for event in events})
    streamed = {name: stream.forecast(name) for name in ids}
    filed = from_file(model, events, ids, [one["as_of"] if one else LATER for one in streamed.values()])
    assert [one is None for one in streamed.values()] == [one["horizons"] is None for one in filed]
    states = stream._host.store.states
    return [(streamed[one["thread_id"]], one, read_state(states[one["thread_id"]])) for one in filed if one["horizons"]]


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_events_end_in_the_forecast_of_the_file(model, seed):
    found = in_the_end(model, messy_site(seed, 300, shuffled=True))
    streamed, filed = zip(*(pair for *pair, state in found if not state.has_outliers), strict=True)
    assert len(filed) > 0.97 * len(found) > 250
    assert {facts(one)[2:4] for one in filed} == {(origin, shut) for origin in ("post", "inferred") for shut in (0, 1)}
    assert differing(streamed, filed) == []


@pytest.mark.parametrize("seed", range(4))
def test_shuffled_events_with_authors_and_counts_end_in_the_same_count_start_and_state(model, seed):
    events = messy_site(seed, 300, shuffled=True, **EVERYTHING)
    # A comment with no count, in the very second of one that has a count, may or may not be among those it implies.
    counted = {(event.thread_id, event.ts) for event in events if event.thread_count}
    is_clear = [
        event.thread_count or event.event_id in (None, event.thread_id) or event[:2] not in counted for event in events
    ]
    found = in_the_end(model, list(compress(events, is_clear)))
    assert sum(state.implied > 0 for *_, state in found) > 20 < sum(state.repeats > 0 for *_, state in found)
    assert [(one, other) for one, other, _ in found if facts(one) != facts(other)] == []


@pytest.mark.parametrize("kinds", [{}, EVERYTHING], ids=["plain", "authors and counts"])
@pytest.mark.parametrize("seed", range(3))
def test_events_in_order_give_at_every_event_and_tick_what_the_file_gives_for_that_time(model, seed, kinds):
    events, stream = messy_site(seed, 150, shuffled=False, **kinds), forecaster.Stream(every_tick=True)
    published = stream.update(as_dicts(events)).forecasts + stream.advance(LATER).forecasts
    # Of several events in one instant, a file shows only the last.
    last = list({(one["thread_id"], one["as_of"]): one for one in published}.values())
    filed = from_file(model, events, [one["thread_id"] for one in last], [one["as_of"] for one in last])
    # A later comment of the same instant can put the post a few seconds ahead, and a time before the post has no row.
    answered = [one["horizons"] is not None for one in filed]
    assert sum(answered) > max(1500, len(last) - 3)
    assert differing(compress(last, answered), compress(filed, answered)) == []


@pytest.fixture
def trusting(voted_model):
    """These sites are nothing like the one that it has learned, and it must not set their votes aside for that."""
    [votes] = voted_model.heeded.each
    heeded = replace(voted_model.heeded, each=(replace(votes, limits=votes.limits + 100),))
    return SiteModel(voted_model.classes, voted_model.networks, voted_model.effects, heeded=heeded)


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_snapshots_and_votes_end_in_the_forecast_of_the_file(trusting, seed, monkeypatch):
    monkeypatch.setattr("forecaster.model.fitted.signals.STALEST", 100)  # or all would be unknown by the end
    found = in_the_end(trusting, messy_site(seed, 300, shuffled=True, readings=True))
    streamed, filed = zip(*(pair for *pair, state in found if not state.has_outliers), strict=True)
    assert sum("observed_at" in one for one in filed) > 50 < sum("votes" in state.readings for *_, state in found)
    assert sum(state.implied > 0 and not state.is_polled for *_, state in found) > 10
    assert differing(streamed, filed) == []


@pytest.mark.parametrize("seed", range(2))
def test_snapshots_and_votes_in_order_give_at_every_event_and_tick_what_the_file_gives(trusting, seed):
    events = list({repr(event): event for event in messy_site(seed, 80, shuffled=False, readings=True)}.values())
    stream = forecaster.Stream(forecaster.Model(trusting), every_tick=True)
    published = [one for event in as_dicts(events) for one in stream.update(event).forecasts]
    last = list({(one["thread_id"], one["as_of"]): one for one in published + stream.advance(LATER).forecasts}.values())
    filed = from_file(trusting, events, [one["thread_id"] for one in last], [one["as_of"] for one in last])
    answered = [one["horizons"] is not None for one in filed]
    assert sum(answered) > max(1500, len(last) - 3)
    assert differing(compress(last, answered), compress(filed, answered)) == []


def test_worker_publishes_what_a_stream_does(make_rig):
    rig = make_rig(partitions=3)
    events = [*messy_site(7, 200, shuffled=True, **EVERYTHING), *messy_site(8, 200, shuffled=True)]
    rig.worker()
    for first in range(0, len(events), 500):  # so that threads are stored and read again
        rig.send(events[first : first + 500])
        rig.wait_for(min(first + 500, len(events)))
    stream = forecaster.Stream()
    streamed = [
        one for event in as_dicts(events) for one in stream.update(event).forecasts if one["trigger"] == "event"
    ]
    by_thread = [sorted(some, key=lambda one: one["thread_id"]) for some in (streamed, rig.forecasts("event"))]
    assert len(streamed) > 2000
    assert differing(*by_thread) == []


@pytest.mark.parametrize(("place", "is_closed"), [(0, False), (1, False), (2, False), (3, True)])
def test_closing_with_the_time_of_the_post_follows_the_events_that_stand_before_it(model, place, is_closed):
    events = thread("a", [10, 20])
    events.insert(place, Event("a", T0, role=CLOSES))
    for order in (events, in_order(events)):
        [(streamed, filed, _)] = in_the_end(model, order)
        assert streamed.get("closed", False) == filed.get("closed", False) == is_closed
