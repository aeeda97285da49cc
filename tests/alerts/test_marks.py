import hashlib
import math
import struct

from forecaster.alerts.marks import MOST_MARKS, Mark, Marks
from forecaster.alerts.surge import Surge
from forecaster.engine.stored.codec import Codec
from tests.alerts.feed import HOUR, Feed, poisson
from tests.rig import T0, thread


def upgraded(rule, events, since, bound):
    """A feed whose thread has had these events, and the mark that releases 0.1 and 0.2 would have left."""
    feed = Feed(poisson(1))
    feed.send(events)
    stored = feed.thread("a")
    stored.marks = struct.pack("<8sdd", hashlib.blake2b(b"surge", digest_size=8).digest(), since, bound)
    feed.states["a"], feed.rules = Codec(feed.model).pack(stored), [rule]
    return feed


def test_rule_that_fired_under_a_release_stays_quiet_or_waits_out_its_pause():
    events = thread("a", [*range(10, 410, 10), *range(30 * HOUR, 30 * HOUR + 200, 10)])
    once, again = Surge(name="surge", within=HOUR), Surge(name="surge", within=HOUR, again_after=6 * HOUR)
    assert upgraded(once, events[:15], math.inf, math.inf).send(events[15:]) == []
    [alert] = upgraded(again, events[:15], math.inf, math.inf).send(events[15:])
    assert (alert["number"], alert["as_of"] > T0 + 30 * HOUR) == (2, True)


def test_window_that_a_release_opened_keeps_its_bound():
    events = thread("a", range(10, 200, 10))
    [alert] = upgraded(Surge(name="surge", within=HOUR), events[:8], T0, 9).send(events[8:])
    assert (alert["since"], alert["bound"], alert["observed"]) == (T0, 9, 10)


def test_marks_survive_packing_and_those_of_removed_rules_give_way():
    marks = Marks()
    marks.of("untouched")
    assert marks.pack(["untouched"]) == b""
    marks.of("kept").fire(T0)
    marks.of("kept").spans = [(T0, 3.0), (T0 + 1, math.inf)]
    for number in range(2 * MOST_MARKS):
        marks.of(f"removed {number}").fire(T0)
    copy = Marks.unpack(marks.pack(["kept"]), 0, 0.0)
    assert len(copy) == MOST_MARKS
    assert copy.of("kept") == Mark(1, T0, math.inf, [(T0, 3.0), (T0 + 1, math.inf)])
