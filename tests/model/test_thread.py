import math

import numpy as np
import pytest

from forecaster.events import Event
from forecaster.messages import Heading
from forecaster.model import ages
from forecaster.model.corpus import gather
from forecaster.model.fixed import FixedModel
from forecaster.model.forecast import Snapshots, forecast
from forecaster.model.thread import FIRST_COMMENT, POST, REMEMBERED_IDS, THREAD_TS, Thread

POSTED = Event("a", 100.0, "a")


def comments(times):
    return [Event("a", float(time), f"c{i}", "a" if i % 3 else "c0") for i, time in enumerate(times)]


def folded(model, events):
    thread = Thread(np.zeros(model.width))
    for event in events:
        thread.add(event, model)
    return thread


def expected(model, thread):
    snapshots = Snapshots(model)
    snapshots.add(thread, Heading("a", thread.newest, thread.newest - thread.start, thread.observed, "event", True))
    return forecast(model, snapshots.moments(), [3600.0], [0.5]).mean[0, 0]


def test_any_order_with_duplicates_gives_the_state_that_a_file_gives(model, rng):
    events = [POSTED, *comments([90, *rng.uniform(100, 9000, 40)])]
    corpus = gather(events)
    offline = model.fold(100.0, corpus.thread(0), np.array([math.inf]))[0]
    for _ in range(20):
        thread = folded(model, [(events * 2)[index] for index in rng.permutation(2 * len(events))])
        assert (thread.observed, thread.start, thread.source) == (41, 100, POST)
        assert thread.running.tolist() == offline.tolist()


def test_start_comes_from_the_post_else_thread_ts_else_the_earliest_comment(model):
    events = [Event("a", 300.0), Event("a", 200.0), Event("a", 400.0, thread_ts=150.0), POSTED]
    starts = [(300, FIRST_COMMENT), (200, FIRST_COMMENT), (150, THREAD_TS), (100, POST)]
    for count, start in enumerate(starts, 1):
        thread, corpus = folded(model, events[:count]), gather(events[:count])
        assert (thread.start, thread.source) == start
        assert (corpus.start[0], corpus.posted[0]) == (start[0], start[1] != FIRST_COMMENT)


def test_duplicate_is_recognised_within_the_window_and_not_beyond(model):
    events = comments(range(100, 101 + REMEMBERED_IDS))
    thread = folded(model, events)
    assert not thread.add(events[1], model)
    assert thread.add(events[0], model)


def test_million_comments_keep_a_true_count_a_bounded_record_and_a_sane_forecast(model):
    times = np.linspace(100, 100 + 36000, 1_000_000).tolist()
    thread = folded(model, [POSTED, *(Event("a", time) for time in times)])
    assert thread.observed == thread.comments()[:, 2].sum() == 1_000_000
    assert ages.group_count(thread.record) <= ages.CAPACITY
    assert 0.4 < expected(model, thread) / 100_000 < 1.5


def test_long_thread_changes_little_when_rebuilt_or_when_comments_come_late(model, rng):
    times = np.sort(100 + rng.exponential(20000, 5000))[:3500]
    thread = folded(model, [POSTED, *comments(times)])
    before = expected(model, thread)
    jittered = [comments(times)[0]._replace(ts=time, event_id=None) for time in times[-3:] - 30]
    assert expected(model, folded(model, [POSTED, *comments(times), *jittered])) == pytest.approx(before, 0.05)
    thread.rebuild(model)
    assert expected(model, thread) == pytest.approx(before, 0.05)


def test_merged_record_serves_a_kernel_that_needs_every_age(rng):
    kernel = {"family": "lognormal", "median": 900, "sigma": 1.0}
    model = FixedModel({"background": {"family": "constant", "rate": 0}, "kernel": kernel, "xi": 0.5})
    times = np.sort(100 + rng.uniform(0, 20000, 3000))
    exact = model.process.forecast(3600, comments=times - 100, now=times[-1] - 100).mean()
    assert expected(model, folded(model, [POSTED, *comments(times)])) == pytest.approx(exact, 1e-3)
