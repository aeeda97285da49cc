"""Simulated sites with known laws, drawn without the product's own simulator."""

from collections import defaultdict

import numpy as np

from forecaster.events import Event
from forecaster.events.event import SNAPSHOT, VOTE
from forecaster.model.forecast import forecast
from forecaster.model.predict import moments_at

HOUR, DAY = 3600.0, 86400.0
MASS, MASS_SHAPE, XI, REPLY_LAG, BACKGROUND_LAG = 8.0, 1.5, 0.6, 900.0, 7200.0


def site(
    threads, seed, days=10, start=0.0, mass=MASS, shape=MASS_SHAPE, xi=XI, pace=1.0, post=None, keep=None, life=DAY
):
    """Events in time order, of threads whose masses vary as a Gamma. The record stops while the last ones still run.

    `post(rng)` gives a post's other fields and a factor on its mass. `keep(times)` thins the direct replies.
    """
    rng, events, end = np.random.default_rng(seed), [], start + days * DAY
    for number, posted in enumerate(np.sort(rng.uniform(start, end, threads)).tolist()):
        name, (other, factor) = f"s{seed}t{number}", post(rng) if post else (None, 1)
        events.append(Event(name, posted, name, other=other))
        ages = rng.exponential(BACKGROUND_LAG * pace, rng.poisson(factor * rng.gamma(shape, mass / shape)))
        ages = ages[rng.random(len(ages)) < keep(posted + ages)] if keep else ages
        parent = name
        while len(ages := ages[ages <= min(life, end - posted)]):
            events += [Event(name, posted + age, f"c{len(events)}-{i}", parent) for i, age in enumerate(ages.tolist())]
            ages, parent = np.repeat(ages, rng.poisson(xi, len(ages))), "a comment"
            ages += rng.exponential(REPLY_LAG * pace, len(ages))
    return sorted(events, key=lambda event: event.ts)


def voted(events, seed, each=4.0):
    """By thread, the times of votes that come sooner than the comments, `each` for every reply to the post."""
    rng, answers = np.random.default_rng(seed), defaultdict(int)
    for event in events:
        answers[event.thread_id] += event.parent_id == event.thread_id
    posts = (event for event in events if event.event_id == event.thread_id)
    return {
        name: start + np.sort(rng.lognormal(7.3, 1.2, rng.poisson(1 + each * answers[name])))
        for name, start, *_ in posts
    }


def single_votes(votes):
    return [
        Event(name, time, role=VOTE, totals={"votes": 1.0}) for name, times in votes.items() for time in times.tolist()
    ]


def snapshots(events, every, until=DAY, votes=None, counts=True):
    """What a poller would have seen, which reads all threads up to an age at once, and ends with the events."""
    times, found = defaultdict(list), []
    for event in events:
        times[event.thread_id].append(event.ts)
    for name, (start, *comments) in times.items():
        for time in np.arange(start // every * every + every, min(start + until, events[-1].ts), every).tolist():
            count = int(np.searchsorted(comments, time, "right")) if counts else None
            totals = votes and {"votes": float(votes[name].searchsorted(time, "right"))}
            found.append(Event(name, time, thread_ts=start, role=SNAPSHOT, thread_count=count, totals=totals))
    return by_time(found)


def by_time(events):
    return sorted(events, key=lambda event: event.ts)


def forecasts(model, corpus, age, horizon, levels=(0.025, 0.975)):
    """Of the new comments on every thread: the mean, the quantiles, and what came; NaN if it was not watched."""
    threads, ages = np.arange(len(corpus)), np.full(len(corpus), float(age))
    parts = [forecast(model, moments, [horizon], levels) for _, moments, _ in moments_at(model, corpus, threads, ages)]
    mean, _, quantiles, _ = map(np.concatenate, zip(*parts, strict=True))
    return mean[:, 0], quantiles[:, 0], corpus.outcomes(threads, ages, horizon)
