"""Many sites from a few: real ones bent out of shape, and ones that are simulated. They train the built-in model."""

from dataclasses import replace

import numpy as np

from forecaster.events.features import TEXT_FROM
from forecaster.threads.corpus import Corpus
from forecaster.threads.kinds import DIRECT, REPLY, UNKNOWN

HOUR, DAY = 3600.0, 86400.0
MOST_ROWS = 3000  # of one thread; beyond that, neighbouring comments share a row


def corpus_of(threads, start, watched, features=None):
    """From one (n, 3) array of age, kind and count for each thread, in any order."""
    kept = []
    for comments, until in zip(threads, watched, strict=True):
        comments = comments[comments[:, 0] <= until]
        comments = comments[np.argsort(comments[:, 0], kind="stable")]
        step = 1 + len(comments) // MOST_ROWS
        kept.append(comments[::step] * [1, 1, step])
    columns = {} if features is None else {"features": features, "names": tuple(map(str, range(features.shape[1])))}
    ids, end = list(map(str, range(len(kept)))), float((start + watched).max())
    lengths = np.array(list(map(len, kept)))
    return Corpus.of(lengths, np.concatenate(kept), ids=ids, start=start, watched=watched, end=end, **columns)


def rows(ages, kinds):
    return np.column_stack([ages, np.broadcast_to(kinds, len(ages)), np.ones(len(ages))])


def bent(site, count, rng):
    """A stretch of a real site, made larger or smaller, faster or slower, or with less known of it."""
    first = rng.integers(max(len(site) - count, 1))
    site = site.select(slice(first, first + count))
    fate = rng.choice(["as it is", "thinned", "enlarged", "popular only"], p=[0.45, 0.2, 0.23, 0.12])
    if fate == "popular only":
        site = site.select(site.cut(DAY).sizes >= np.quantile(site.cut(DAY).sizes, rng.uniform(0.7, 0.9)))
    factor = {"as it is": 1, "thinned": rng.uniform(0.15, 0.7)}.get(fate, np.exp(rng.uniform(0.5, 3.3)))
    pace = 1 if rng.random() < 0.5 else np.exp(rng.normal(-0.3, 1.2))
    power = 1 if fate != "popular only" else rng.uniform(0.5, 1)  # a slow start, as on the way to a front page
    threads = []
    for index in range(len(site)):
        comments = site.thread(index).copy()
        if factor < 1:
            comments = comments[rng.random(len(comments)) < factor]
        elif factor > 1:  # each comment, repeated near its time, keeps the thread's bursts and lulls
            blur = max(0.2, 2 / np.sqrt(len(comments) + 1))
            comments = np.repeat(comments, rng.poisson(factor, len(comments)), axis=0)
            comments[:, 0] *= np.exp(rng.normal(0, blur, len(comments)))
        comments[:, 0] = pace * DAY * (comments[:, 0] / DAY) ** power
        threads.append(comments)
    features = site.features if rng.random() < 0.6 else None
    return coarsened(threads, rng), site.start, pace * DAY * (site.watched / DAY) ** power, features


def simulated(count, rng):
    """Hawkes threads whose masses, shapes and paces vary by a law that is itself drawn at random."""
    typical = np.exp(rng.normal(np.log(2 * HOUR), 1.3))
    mass, mass_spread, age_spread = np.exp(rng.uniform(-1, 4.5)), rng.uniform(0.1, 1.5), rng.uniform(0.6, 2.2)
    xi = rng.choice([rng.uniform(0, 0.85), rng.uniform(0.85, 1.1)], p=[0.92, 0.08])
    lag, lag_spread = typical * np.exp(rng.normal(-1.2, 1) + 3 * max(xi - 0.8, 0) ** 0.5), rng.uniform(0.8, 2)
    own_pace, moods, xi_spread = rng.uniform(0, [0.9, 1.1, 0.5]) * (rng.random(3) < 0.75)
    life = typical * np.exp(rng.uniform(2.5, 6))
    closes = typical * np.exp(rng.uniform(0.7, 3)) if rng.random() < 0.15 else np.inf
    flat = rng.random() < 0.08
    start = np.sort(rng.uniform(0, rng.uniform(10, 100) * DAY, count))
    drift = np.cumsum(rng.normal(0, rng.uniform(0, 0.6) / np.sqrt(count), count))
    known, authors = rng.normal(0, 1, count), rng.zipf(1.3, count) % 500
    telling = rng.uniform(0, 0.8, 2) * (rng.random(2) < 0.3) * mass_spread
    level = drift + telling[0] * known + telling[1] * rng.normal(0, 1, 500)[authors]
    night, weekend = rng.uniform(0, 0.8, 2) * (rng.random(2) < [0.5, 0.3])
    threads = []
    for post, own in zip(start, level + rng.normal(0, mass_spread, count), strict=True):
        size = rng.poisson(min(mass * np.exp(own), 5000) * np.exp(moods))
        ages = typical * np.exp(rng.normal(rng.normal(0, own_pace), age_spread, size))
        ages = rng.uniform(0, life, size) if flat else ages
        # The thread's appeal wanders over the logarithm of its age.
        appeal = np.interp(np.log(ages / typical), np.arange(-6, 7), rng.normal(0, moods, 13))
        ages = ages[rng.random(size) < np.exp(appeal - moods)]
        times = post + ages
        awake = (1 - night * np.sin(np.pi * times / DAY) ** 2) * (1 - weekend * (times / DAY % 7 > 5))
        ages = ages[rng.random(len(ages)) < awake]
        parts, branching = [rows(ages, DIRECT)], xi * np.exp(rng.normal(0, xi_spread) * (1 - min(xi, 0.9)))
        until = min(life, closes)
        while len(ages) and sum(map(len, parts)) < 8000:
            ages = np.repeat(ages, rng.poisson(branching, len(ages)))
            ages = ages + lag * np.exp(rng.normal(0, lag_spread, len(ages)))
            ages = ages[ages < until]
            parts.append(rows(ages, REPLY))
        comments = np.concatenate(parts)
        threads.append(comments[comments[:, 0] < closes])
    features = np.column_stack([known, TEXT_FROM * (1 + authors / 512)]) if telling.any() else None
    return coarsened(threads, rng), start, np.full(count, life), features


def of_some_sizes(threads, start, watched, features, rng):
    """As when a site carries only what became popular, or a collector stopped at some size."""
    sizes = np.array([one[one[:, 0] <= until, 2].sum() for one, until in zip(threads, watched, strict=True)])
    floor, ceiling = np.quantile(sizes, [rng.uniform(0.2, 0.7), rng.choice([1, rng.uniform(0.85, 0.99)])])
    kept = np.flatnonzero((sizes >= floor) & (sizes <= ceiling))
    return [threads[index] for index in kept], start[kept], watched[kept], None if features is None else features[kept]


def add_crowd(threads, first, rng):
    """For a while after thread `first`, a crowd arrives from elsewhere. Some threads grow far larger and longer."""
    everything = np.concatenate(threads)
    if len(everything) < 100:
        return
    typical, usual = np.median(everything[:, 0]) + 1, len(everything) / len(threads)
    begins, crowd, share = rng.integers(first, len(threads)), rng.uniform(0.5, 2.7), rng.uniform(0.3, 0.8)
    for index in range(begins, min(begins + rng.integers(20, 150), len(threads))):
        if rng.random() < share:
            size = rng.poisson(min((len(threads[index]) + usual) / 2 * np.exp(rng.normal(crowd, 1.1)), 5000))
            ages = typical * np.exp(rng.normal(rng.uniform(-0.5, 1.2), rng.uniform(0.7, 1.4), size))
            threads[index] = np.concatenate([threads[index], rows(ages, rng.choice(everything[:, 1], size))])


def coarsened(threads, rng):
    """Some sites name no parents, some make every comment a reply to the post, and some round times to the minute."""
    kind, rounded = rng.choice([-1, UNKNOWN, DIRECT], p=[0.55, 0.37, 0.08]), rng.random() < 0.1
    for comments in threads:
        if kind >= 0:
            comments[:, 1] = kind
        if rounded:
            comments[:, 0] = (comments[:, 0] + rng.uniform(0, 60)) // 60 * 60
    return threads


def odd(site, count, typical, rng):
    """Threads that any site has now and then: ones that go on for months, ones that stop dead, and both.

    There are more of them than a site has. So each appears only once its past shows that it is odd.
    """
    threads, appeared, watched = [], [], []
    for _ in range(count):
        life = typical * np.exp(rng.uniform(1, 9))
        size = int(np.exp(rng.uniform(np.log(40), np.log(8000))))
        kinds = rng.choice(site.comments[:, 1], size) if rng.random() < 0.6 else rng.choice([DIRECT, UNKNOWN])
        ages = rng.uniform(0, life, size)
        if rng.random() < 0.6:  # its pace wanders
            appeal = np.interp(ages / life, np.linspace(0, 1, 20), rng.normal(0, rng.uniform(0, 0.6), 20))
            ages = rng.choice(ages, size, p=np.exp(appeal) / np.exp(appeal).sum()) + rng.normal(0, life / 200, size)
        comments, fate = rows(np.abs(ages).clip(max=life), kinds), rng.random()
        large = site.thread(rng.choice(len(site), p=site.sizes**2.0 / (site.sizes**2.0).sum()))
        if fate < 0.2:
            comments = np.concatenate([comments, large])
        elif fate > 0.75:  # locked in its prime, or a burst that ends
            comments[:, 0] *= typical * np.exp(rng.uniform(-2, 1.5)) / life
            comments = large[: rng.integers(len(large)) + 1] if fate > 0.88 else comments
            life = comments[:, 0].max() + 1
        stops = fate > 0.55
        threads.append(comments)
        appeared.append(life * (1 + 3 / len(comments)) if fate > 0.58 else max(life / 30, typical))
        watched.append(life * (np.exp(rng.uniform(0.7, 6 if fate > 0.58 else 2)) if stops else 1))
    corpus = corpus_of(threads, np.sort(rng.choice(site.start, count)), np.array(watched))
    return replace(corpus, appeared=np.array(appeared))
