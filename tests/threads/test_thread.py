import math

import numpy as np
import pytest

from forecaster.engine.frozen import Frozen
from forecaster.engine.stored.codec import Codec
from forecaster.events import Event
from forecaster.model.fixed import FixedModel
from forecaster.model.forecast import forecast
from forecaster.model.messages import Heading
from forecaster.threads import ages, duplicates
from forecaster.threads.gather import gather
from forecaster.threads.thread import FIRST_COMMENT, POST, THREAD_TS

POSTED = Event("a", 100.0, "a")


def comments(times):
    return [Event("a", float(time), f"c{i}", "a" if i % 3 else "c0") for i, time in enumerate(times)]


def folded(model, events):
    thread = Codec(model).unpack(None)
    for event in events:
        thread.count(event, model)
    return thread


def expected(model, thread):
    frozen = Frozen(model)
    frozen.add(thread, Heading("a", thread.newest, thread.newest - thread.start, thread.observed, "event", True))
    return forecast(model, frozen.moments, [3600.0], [0.5]).mean[0, 0]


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


def test_duplicate_is_recognised_at_any_distance_from_the_buckets_that_are_asked_for(rng):
    stored, count, seen = {}, 0, set()
    for _ in range(60):
        batch = [f"c{number}" for number in rng.integers(20_000, size=rng.integers(1, 900))]
        loaded = {number: stored.get(number, b"") for number in duplicates.wanted(count, batch)}
        for name in batch:
            new = duplicates.add(loaded, count, name)
            assert new == (name not in seen)
            count += new
            seen.add(name)
        stored |= loaded
    assert sum(map(len, stored.values())) == count * duplicates.HASH_BYTES
    assert max(map(len, stored.values())) < 4 * duplicates.PER_BUCKET * duplicates.HASH_BYTES


@pytest.mark.parametrize("seed", range(12))
def test_any_order_with_repeats_and_restarts_comes_near_the_forecast_in_order(model, fitted, seed):
    rng, model = np.random.default_rng(seed), fitted if seed % 2 else model
    size, codec = int(np.exp(rng.uniform(np.log(250), np.log(2500)))), Codec(model)
    times = 100 + rng.lognormal(rng.uniform(7, 10), rng.uniform(0.4, 1.5), size)
    bursts = times[:3, None] + rng.exponential(300, (3, size // 20))
    times = np.sort(np.append(times, bursts))[: int(size * rng.uniform(0.97, 1.15))]
    events = [POSTED, *(event._replace(parent_id=None) if seed % 3 == 0 else event for event in comments(times))]
    in_order, (first, last) = folded(model, events), np.sort(rng.integers(len(events), size=2))
    jittered = np.argsort(np.arange(len(events)) + rng.normal(0, 20, len(events)))
    for order in (
        [events[index] for index in rng.permutation(len(events))],
        [events[index] for index in jittered],
        events[::-1],
        events[:first] + events[last:] + events[first:last],
        events[-1:] + events[:-1],
    ):
        thread = codec.unpack(None)
        for index, event in enumerate(order):
            thread.count(event, model)
            if rng.random() < 0.05:
                assert not thread.count(order[rng.integers(index + 1)], model)
                buckets, thread = thread.buckets, codec.unpack(codec.pack(thread))
                thread.buckets = buckets
        assert thread.observed == len(times)
        if thread.newest == in_order.newest:
            assert expected(model, thread) == pytest.approx(expected(model, in_order), 0.1)
        else:  # a last comment that comes first, and lies far after all the others, cannot be told from a misdated one
            assert order[0] is events[-1]
            assert times[-1] - times[-2] > ages.FAR_SECONDS


def test_comment_dated_far_ahead_of_those_that_follow_is_counted_and_doubted_until_they_reach_it(model):
    events = comments(range(130, 15_000, 30))
    skewed = [*events[:10], events[10]._replace(ts=events[10].ts + 10_800), *events[11:]]
    for count in (20, len(events)):
        right, wrong = (folded(model, [POSTED, *some[:count]]) for some in (events, skewed))
        assert (wrong.observed, wrong.newest, wrong.comments()[:, 2].sum()) == (
            count,
            right.newest,
            count - (count == 20),
        )
        assert expected(model, wrong) == pytest.approx(expected(model, right), 0.15)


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
