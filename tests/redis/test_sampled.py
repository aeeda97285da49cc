import numpy as np
import pytest

from forecaster.events import Event
from forecaster.learning.online import sample
from forecaster.redis.sampled import read_sample
from forecaster.threads.gather import gather
from tests.rig import T0, thread, until
from tests.sites import DAY, site


def test_sample_in_redis_follows_the_rule_and_outlives_the_threads_states(rig, monkeypatch):
    monkeypatch.setattr(sample, "MOST_THREADS", 60)
    events = site(150, 1, days=20, start=T0, post=lambda rng: ({"author": f"u{rng.integers(9)}"}, 1))
    rig.send(events)
    rig.worker("--features", "author", "--keep-retired", "1s", "--retire-after", "1d")
    rig.wait_for(len(events))
    until(lambda: len(rig.states()) < 20 and rig.store.clocks(1, "complete") == [events[-1].ts])

    corpus, rule = gather(events, ["author"]), sample.Sample(60)
    for number, name in enumerate(corpus.ids):
        rule.add(name, corpus.start[number], corpus.start[number])
    expected, found = (
        corpus.select(np.isin(corpus.ids, list(rule.times))),
        read_sample(rig.store, rig.store.clocks(1, "complete"), ["author"]),
    )
    assert found.ids.tolist() == expected.ids.tolist()
    for part in ("start", "watched", "features", "comments"):
        assert getattr(found, part) == pytest.approx(getattr(expected, part), rel=1e-12)
    assert rig.redis.hlen(rig.key("sample:retired")) <= 60


def test_oldest_threads_leave_a_full_sample_and_one_that_begins_again_is_not_mistaken(rig, monkeypatch):
    monkeypatch.setattr(sample, "MOST_THREADS", 3)
    rig.send([*thread("old", []), *thread("a", [60, 120], T0 + 40 * DAY), *thread("b", [], T0 + 41 * DAY)])
    rig.worker("--keep-retired", "1s", "--retire-after", "1h")
    until(lambda: rig.offset() == 5 and rig.states().keys() == {"b"})
    rig.send([Event("a", T0 + 42 * DAY, "late"), *thread("c", [], T0 + 43 * DAY)])
    until(lambda: rig.offset() == 7 and rig.states().keys() == {"c"})
    until(lambda: rig.store.clocks(1, "complete") == [T0 + 43 * DAY])
    found = read_sample(rig.store, rig.store.clocks(1, "complete"), [])
    assert (found.ids.tolist(), found.sizes.tolist()) == (["a", "b", "c"], [2, 0, 0])
