import gc
import inspect
import json
import math
import multiprocessing
import pickle
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import forecaster
from forecaster import InputError, Stream
from forecaster.cli import build_parser
from forecaster.cli.serve import settings_from
from forecaster.engine.settings import Settings
from forecaster.events import Event
from forecaster.events.event import DELETES
from tests.messy import as_dicts, messy_site
from tests.rig import T0, thread
from tests.sites import DAY, site

HOUR = 3600
EVENTS = as_dicts(thread("a", [10, 20, 30]))


def with_fields(rng):
    board = f"b{rng.integers(3)}"
    return {"author": f"u{rng.integers(9)}", "board": board, "title": f"On {board}"}, 1


def ticks(published):
    return [(one["thread_id"], one["age"], one["retired"]) for one in published.forecasts if one["trigger"] == "tick"]


def test_options_are_those_of_serve_with_its_defaults():
    served = settings_from(
        build_parser().parse_args(["serve", "--brokers", "a:1", "--redis", "a", "--model", "default"])
    )
    ours = Stream()._host.store.settings
    differing = {name for name in Settings.__annotations__ if getattr(ours, name) != getattr(served, name)}
    assert differing == {"score_sample"}  # live checks go to Prometheus, which a stream does not have
    taken = inspect.signature(Stream).parameters.keys()
    assert Settings.__annotations__.keys() - taken == {"score_sample", "learns", "rules"}


@pytest.mark.parametrize(
    "given",
    [
        lambda events: iter(events),
        lambda events: [json.dumps(event) for event in events],
        lambda events: (json.dumps(event).encode() for event in events),
        lambda events: pd.DataFrame(events).assign(ts=lambda frame: pd.to_datetime(frame.ts, unit="s")),
        lambda events: pl.DataFrame(events),
        lambda events: [event | {"ts": np.float64(event["ts"]), "thread_ts": math.nan} for event in events],
    ],
    ids=["iterator", "text", "bytes", "pandas", "polars", "numpy"],
)
def test_events_in_any_form_give_the_same_forecasts(given):
    expected = Stream().update(EVENTS).forecasts
    assert [one["observed"] for one in expected] == [0, 1, 2, 3]
    assert Stream().update(given(EVENTS)).forecasts == expected


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"thread_id": "a"}, "position 2: ts is missing"),
        ({"thread_id": "a", "ts": "soon"}, "position 2: ts"),
        ({"thread_id": {"deep": 1}, "ts": T0}, "position 2: thread_id"),
        ("{", "position 2"),
        (7, "position 2: the record 7 has no fields"),
        ({"thread_id": "a", "ts": T0 + 3 * DAY}, "further ahead than max_future="),
    ],
)
def test_bad_event_is_named_and_changes_nothing(bad, cause, caplog):
    stream, skipping = Stream(), Stream(bad_rows="skip")
    stream.update(EVENTS[0])
    before = stream.dumps()
    with pytest.raises(InputError, match=cause):
        stream.update([*EVENTS[1:3], bad, EVENTS[3]], now=T0 + 60)
    assert stream.dumps() == before
    assert skipping.update([*EVENTS[:2], bad, *EVENTS[2:]], now=T0 + 60).forecasts[-1]["observed"] == 3
    assert "skipped the event at position 2" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"first_tick": 0}, "first_tick must be a positive duration"),
        ({"min_change": 35}, "min_change must be a share"),
        ({"conflate": True, "every_tick": True}, "conflate= drops forecasts that every_tick= asks for"),
        ({"features": "author"}, "does not know the feature author"),
        ({"sections": "ts"}, "sections takes the names"),
        ({"horizons": []}, "horizons is empty"),
        ({"alerts": True}, "alerts must be"),
        ({"fields": ["a"]}, "fields must be like"),
        ({"encoding": "utf-8"}, "for files"),
        ({"alerts": "no-such-file.toml"}, "cannot read the alert rules"),
    ],
)
def test_bad_option_is_refused_at_once(options, cause):
    with pytest.raises(InputError, match=cause):
        Stream(**options)


def test_advance_gives_each_tick_once_and_then_retires_and_forgets_the_thread():
    stream = Stream(first_tick="1m", retire_after="5m", keep_retired="1h")
    stream.update(EVENTS)
    assert ticks(stream.advance(T0 + 89)) == []
    assert ticks(stream.advance(datetime.fromtimestamp(T0 + 150, UTC))) == [("a", 90, False), ("a", 150, False)]
    assert ticks(stream.advance(T0)) == []
    assert stream.forecast("a")["as_of"] == T0 + 150
    assert ticks(stream.advance(T0 + 400)) == [("a", 270, False), ("a", 330, True)]
    assert (stream.top(), stream.forecast("a")["retired"]) == ([], True)
    stream.advance(T0 + 400 + HOUR)
    assert stream.forecast("a") is None


def test_events_alone_bring_only_the_ticks_that_retire_and_one_with_a_wrong_date_brings_none():
    stream = Stream(retire_after=1500)
    stream.update(as_dicts(thread("a", range(1, 9))))
    scores = stream.top()
    assert ticks(stream.update({"thread_id": "wrong", "ts": T0 + 900 * DAY})) == []
    assert [one for one in stream.top() if one["thread_id"] == "a"] == scores
    assert ticks(stream.update(as_dicts(thread("b", range(8), T0 + 1000)))) == []
    assert ticks(stream.update(as_dicts(thread("c", range(8), T0 + 2000)))) == [("a", 1508, True)]


@pytest.mark.parametrize("options", [{}, {"min_change": "35%"}])
def test_top_is_what_forecasting_every_thread_gives(options):
    events = site(400, 2, days=2, start=T0, post=with_fields)
    events = [event for event in events if event.ts < T0 + 2 * DAY]
    stream = Stream(sections="board", titles=True, **options)
    for first in range(0, len(events), 300):
        stream.update(as_dicts(events[first : first + 300]))
    boards = {event.thread_id: event.other["board"] for event in events if event.other}
    for horizon, by, section in (("6h", "mean", None), ("1h", 0.9, "b1"), ("90m", "mean", "b2"), ("1d", 0.75, None)):
        level = 0.5 if by == "mean" else round(2 * by - 1, 6)
        scores = []
        for name in (name for name, board in boards.items() if section in (None, board)):
            one = stream.forecast(name, horizon, level)
            [future] = one["horizons"]
            scores.append((future["mean"] if by == "mean" else future["intervals"][str(level)][1]) - one["observed"])
        found = stream.top(7, horizon, by, section)
        assert [one["score"] for one in found] == pytest.approx(sorted(scores)[::-1][:7], abs=1e-6)
        assert [one["title"] for one in found] == [f"On {boards[one['thread_id']]}" for one in found]


def test_alerts_fire_once_and_a_deleted_title_leaves_the_checkpoint(rules):
    post, *comments = thread("a", range(5, 400, 5))
    stream = Stream(alerts=rules, titles=True)
    alerts = stream.update(as_dicts([post._replace(other={"title": "Hello"}), *comments, *comments])).alerts
    assert sorted((one["rule"], one["title"]) for one in alerts) == [("big", "Hello"), ("surge", "Hello")]
    assert b"Hello" in stream._host.store.states["a"]
    stream.update(as_dicts([Event("a", T0 + 500, role=DELETES)]))
    assert b"Hello" not in Stream.loads(stream.dumps())._host.store.states["a"]
    assert Stream(alerts=rules, max_alert_age="1h").update(as_dicts([post, *comments]), now=T0 + DAY).alerts == []


def test_long_thread_knows_its_repeats_across_a_checkpoint():
    events, stream = as_dicts(thread("a", range(1, 1500))), Stream(conflate=True)
    stream.update(events)
    stream = Stream.loads(stream.dumps())
    assert stream.update(events).forecasts == []
    assert stream.forecast("a")["observed"] == 1499


def test_comments_that_name_only_their_parent_wait_for_it_across_a_checkpoint(tmp_path):
    (preset := tmp_path / "site.toml").write_text(
        'follow_parents = true\n[fields]\nevent_id = "id"\nparent_id = "to"\n'
    )
    stream = Stream(preset=preset)
    stream.update([{"id": 1, "ts": T0}, {"id": 3, "to": 2, "ts": T0 + 20}])
    preset.unlink()
    published = Stream.loads(stream.dumps()).update({"id": 2, "to": 1, "ts": T0 + 10})
    assert [(one["thread_id"], one["observed"]) for one in published.forecasts] == [("1", 1), ("1", 2)]


@pytest.mark.parametrize(
    "options",
    [{}, {"min_change": 0.35, "every_tick": True, "sections": "board"}, {"conflate": True, "alerts": "default"}],
)
def test_checkpoint_taken_at_every_step_resumes_exactly(options):
    events = site(60, 3, days=12, start=T0, post=with_fields) + messy_site(
        1, 60, shuffled=False, authors=True, counts=True
    )
    events = as_dicts(sorted(events, key=lambda event: event.ts))
    whole, resumed = Stream(**options), Stream(**options)
    for first in range(0, len(events), 150):
        some = events[first : first + 150]
        now = max(one.get("ts", 0) for one in some) + 30
        resumed = pickle.loads(pickle.dumps(resumed))
        assert resumed.update(some) == whole.update(some)
        assert resumed.advance(now) == whole.advance(now)
        assert resumed.top(5) == whole.top(5)
    assert resumed.dumps() == whole.dumps()


def test_stream_learns_the_same_models_however_it_is_fed_or_resumed():
    events = as_dicts(site(130, 4, days=4, start=T0, post=with_fields))
    whole, pieces = (Stream(learn=True, features=["author"], retire_after="2h", keep_retired="1h") for _ in range(2))
    expected = [one for one in whole.update(events).forecasts if one["trigger"] == "event"]
    found = []
    for first in range(0, len(events), 311):
        pieces = Stream.loads(pieces.dumps())
        found += [one for one in pieces.update(events[first : first + 311]).forecasts if one["trigger"] == "event"]
    assert len({one["model"] for one in expected}) > 2
    assert sum(one["origin"] == "inferred" for one in expected) > 10  # these threads had been forgotten
    assert [one["observed"] for one in found] == [one["observed"] for one in expected]
    assert [one["model"] for one in found] == [one["model"] for one in expected]
    assert [one["horizons"][0]["mean"] for one in found] == pytest.approx(
        [one["horizons"][0]["mean"] for one in expected]
    )
    assert whole.model.id == pieces.model.id != forecaster.load().id
    assert whole.model.features == ("author",)


def test_damaged_foreign_or_newer_checkpoint_is_refused(rng):
    stream = Stream()
    stream.update(EVENTS)
    good = stream.dumps()
    for place in (*range(60), *rng.integers(len(good), size=40)):
        for bad in (good[:place], good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :]):
            with pytest.raises(InputError, match="checkpoint"):
                Stream.loads(bad)
    with pytest.raises(InputError, match="version 2 and this release reads up to 1"):
        Stream.loads(good.replace(b"\n\x01\x00", b"\n\x02\x00", 1))
    with pytest.raises(InputError, match="not a checkpoint"):
        Stream.loads(pickle.dumps(EVENTS))


def test_memory_follows_the_live_threads_and_not_the_length_of_the_stream(fixed_model):
    stream = Stream(fixed_model, sections="board", conflate=True, retire_after="1h", keep_retired="1h", horizons="1h")

    def run(hours):
        for hour in hours:
            posts = [
                Event(f"{hour}-{n}", T0 + hour * HOUR + 30 * n, f"{hour}-{n}", other={"board": hour})
                for n in range(100)
            ]
            stream.update(as_dicts([*posts, Event(f"gone{hour}", posts[-1].ts, role=DELETES)]))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    run(range(5))
    tracemalloc.start()
    try:
        early, late = run(range(5, 25)), run(range(25, 125))
    finally:
        tracemalloc.stop()
    assert late - early < 10 * 100 * 100  # bytes; a name alone takes 50
    assert len(stream.top(1000, section=124)) == 100


def test_thread_is_forgotten_at_the_same_time_however_the_time_gets_there():
    others = [Event(f"x{hour}", T0 + hour * HOUR, f"x{hour}") for hour in range(1, 300)]
    events = [*EVENTS, *as_dicts([*others, Event("a", T0 + 300 * HOUR)])]
    at_once, one_by_one, advanced = Stream(), Stream(), Stream()
    at_once.update(events)
    for event in events:
        one_by_one.update(event)
    advanced.update(EVENTS)
    advanced.advance(T0 + 300 * HOUR)
    advanced.update(events[-1])
    assert [stream.forecast("a")["observed"] for stream in (at_once, one_by_one, advanced)] == [1, 1, 1]


def test_present_of_a_question_follows_a_sparse_sites_events_but_not_past_a_time_that_was_told():
    def as_of(times, now=None):
        stream = Stream(keep_retired="100d")
        stream.update(as_dicts(thread("a", range(1, 20))))
        stream.update([{"thread_id": "b", "ts": T0 + time} for time in times])
        if now:
            stream.update([], now=T0 + now)
        return stream.forecast("a")["as_of"] - T0

    assert [as_of([HOUR]), as_of([2 * DAY]), as_of([2 * DAY, 4 * DAY, 6 * DAY])] == [HOUR, 19, 4 * DAY]
    assert [as_of([HOUR], now=200), as_of([2 * DAY], now=2 * DAY)] == [19, 2 * DAY]


def test_replaced_times_are_warned_of_and_an_empty_frame_is_no_events(caplog):
    stream = Stream()
    assert stream.update(pd.DataFrame([])) == stream.update([]) == ([], [])
    assert {one["as_of"] for one in stream.update(EVENTS, now=T0 - HOUR).forecasts} == {T0 - HOUR}
    assert "4 events so far had a time that cannot be right" in caplog.text


def test_post_is_remembered_for_as_long_as_its_thread_has_replies():
    stream = Stream(follow_parents=True)
    stream.update({"event_id": "0", "ts": T0})
    for number in range(1, 100):
        stream.update({"event_id": str(number), "parent_id": str(number - 1), "ts": T0 + number * DAY / 4})
    assert stream.update({"event_id": "late", "parent_id": "0", "ts": T0 + 25 * DAY}).forecasts[0]["observed"] == 100


def forecasts_of(stream, events):
    return len(stream.update(events).forecasts)


def test_stream_goes_on_in_a_forked_process():
    events, stream = as_dicts(thread("a", range(1, 400))), Stream()
    stream.update(events[:200])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(forecasts_of, (stream, events[200:])).get(120) == 200


def test_deletion_with_no_time_holds_even_if_it_comes_first():
    stream = Stream()
    stream.update([{"thread_id": "a", "deleted_ts": 0}, *as_dicts(thread("b", range(20)))])
    assert all(one["closed"] for one in stream.update(EVENTS).forecasts)
    assert stream.forecast("a")["observed"] == 3
