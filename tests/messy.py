"""Threads with every kind of event that a real feed gets wrong, from a seed."""

import json

import numpy as np

from forecaster.events import Event, encode
from forecaster.events.event import CLOSES, DELETES, SNAPSHOT, VOTE
from tests.rig import T0


def messy_thread(rng, name, authors=False, counts=False, readings=False):
    """Its events by time, each once. They are whole seconds, so that some coincide."""
    start = T0 + int(rng.integers(3000))
    size = int(rng.choice([0, 1, 2, 3, 5, 10, 30]))
    times = np.sort(start + rng.exponential(rng.choice([5, 100, 1500]), size).round()).tolist()
    if size and rng.random() < 0.15:  # a few are dated before the post
        times[: rng.integers(1, 4)] = [start - int(rng.choice([2, 10, 500]))] * min(int(rng.integers(1, 4)), size)
    hints = [[None], [start], [None, start], [start, start, start + 400, start - 300, None]][rng.integers(4)]
    events = []
    for number, time in enumerate(sorted(times), 1):
        parent, hint = [None, name, "c1"][rng.integers(3)], hints[rng.integers(len(hints))]
        events.append(Event(name, time, f"c{number}", parent, hint))
        if authors:
            events[-1] = events[-1]._replace(author=f"u{rng.integers(2)}")
        if counts and rng.random() < 0.7:
            events[-1] = events[-1]._replace(thread_count=number)
    if counts:
        events = [event for event in events if rng.random() < 0.6]
    if rng.random() < 0.7:
        events.append(Event(name, start + int(rng.choice([0, 0, 0, 0, 5, 600])), name))
    if readings:
        events = _with_readings(rng, name, start, times, events)
    last = max(times, default=start)
    for role, chance in ((CLOSES, 0.3), (CLOSES, 0.15), (DELETES, 0.1)):
        if rng.random() < chance:
            events.append(Event(name, float(rng.choice([last, last + 50, (start + last) / 2 + 0.25])) + 0.5, role=role))
    return sorted(events, key=lambda event: (event.ts, event.event_id != name))


def _with_readings(rng, name, start, times, events):
    """Snapshots, and either totals or single votes. Half of the threads lose their comments, and others lose some."""
    kept, has_start, has_totals = rng.choice([0, 0, 0.7, 1]), rng.random() < 0.7, rng.random() < 0.5
    events = [event for event in events if event.event_id == name or rng.random() < kept]
    votes = np.sort(start + rng.exponential(1000, rng.integers(60)).round()).tolist()
    for time in np.unique(start + rng.exponential(2000, rng.choice([0, 1, 3, 40])).round()).tolist():
        count = max(sum(one <= time for one in times) + int(rng.choice([0, 0, 0, 0, -1, 2])), 0)
        totals = {"votes": float(sum(one <= time for one in votes))} if has_totals else None
        shown = None if rng.random() < 0.1 else count
        events.append(Event(name, time, None, None, start if has_start else None, None, SNAPSHOT, None, shown, totals))
    return events + [Event(name, time, role=VOTE, totals={"votes": 1.0}) for time in votes if not has_totals]


def messy_site(seed, threads, shuffled, **kinds):
    """Some events come twice. If they are not shuffled, the first of each comes at its time."""
    rng = np.random.default_rng(seed)
    events = [event for number in range(threads) for event in messy_thread(rng, f"s{seed}t{number}", **kinds)]
    events.sort(key=lambda event: event.ts)
    again = rng.integers(len(events), size=len(events) // 5)
    places = [*range(len(events)), *(place for place in again if events[place].role != VOTE)]  # those would count twice
    delays = rng.exponential(50, len(places)) * (np.arange(len(places)) >= len(events))
    order = rng.permutation(len(places)) if shuffled else np.argsort(places + delays, kind="stable")
    return [events[places[index]] for index in order]


def as_dicts(events):
    return [json.loads(encode(event)) for event in events]
