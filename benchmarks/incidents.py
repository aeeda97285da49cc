"""How the day after an incident is forecast: python -m benchmarks.incidents [--events FILE] [--count 100] [--seed 0]

The learner runs through a simulated site, or through the threads of a file, with one incident drawn at random. Each
post of the next day is forecast for six hours, and the forecasts' sum is divided by what came.
"""

import argparse
import logging
from collections import Counter
from hashlib import blake2b

import numpy as np

from forecaster.events import Decoder
from forecaster.files.formats.files import read_events
from forecaster.learning.online import contest
from forecaster.learning.online.timeline import learn_along
from forecaster.model.forecast import forecast
from forecaster.model.modelfile import load_model
from forecaster.model.predict import moments_along
from forecaster.threads.gather import gather
from tests import incidents
from tests.sites import DAY, HOUR

HISTORY, HORIZON = 7 * DAY, 6 * HOUR
HISTORY_THREADS = 1500  # of a file, at most
EACH_SITE = 10  # incidents
LOW, HIGH = 0.6, 1.6


def remember_fits():
    """A site's incidents share the days before them, and the same threads give the same model."""
    fit, models = contest.fit_threads, {}

    def remembered(corpus, chosen, *rest):
        parts = corpus.start, corpus.watched, corpus.features, corpus.comments, chosen
        key = blake2b(b"".join(part.tobytes() for part in parts)).digest()
        if key not in models:
            models[key] = fit(corpus, chosen, *rest)
        return models[key]

    contest.fit_threads = remembered
    return models


def day_after(events, ended, features):
    corpus = gather((event for event in events if event.ts < ended + DAY + HORIZON), features).cut(DAY)
    threads = np.flatnonzero((corpus.start >= ended) & (corpus.start < ended + DAY) & (corpus.posted > 0))
    ages, expected = np.zeros(len(threads)), 0.0
    for model, _, moments, _ in moments_along(learn_along(corpus, load_model(), DAY, features), corpus, threads, ages):
        expected += forecast(model, moments, [HORIZON], ()).mean.sum()
    return expected / max((corpus.counts(threads, ages + HORIZON) - corpus.counts(threads, ages)).sum(), 1)


def stretch_of(events, rng):
    """Some threads of a file, and a time with a history before it and four days of posts after it."""
    posts = {event.thread_id: event.ts for event in events if incidents.is_post(event)}
    times = np.sort(list(posts.values()))
    first, last = max(times[0] + HISTORY, times[300]), times[-1] - incidents.LONGEST - 2 * DAY
    began = rng.choice(times[(times > first) & (times < last)])
    since = times[max(times.searchsorted(began) - HISTORY_THREADS, 0)]
    return [event for event in events if since <= posts.get(event.thread_id, -np.inf) < began + 5 * DAY], began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    real = list(read_events([args.events], Decoder())) if args.events else None
    models, tally = remember_fits(), Counter()
    for number in range(args.count):
        rng = np.random.default_rng([args.seed, number])
        if number % EACH_SITE == 0:
            models.clear()
            features = [incidents.FEATURE] if not real and number // EACH_SITE % 3 == 2 else []
            seed = int(rng.integers(1 << 30))
            events, began = stretch_of(real, rng) if real else (incidents.draw_site(seed, 13, bool(features)), HISTORY)
        kinds = incidents.OF_FEEDS + (incidents.OF_FEATURES * 3 if features else ())
        incident = incidents.draw_incident(rng, began + DAY * rng.random() / 2, kinds)
        ratio = day_after(incidents.spliced(events, incident, number), incident.ended, features)
        tally["right"] += LOW <= ratio <= HIGH
        line = f"{incident.kind:21} {incident.length / HOUR:3.0f} h, strength {incident.strength:.2f}: {ratio:.2f}"
        if not LOW <= ratio <= HIGH:  # a day of few threads can miss by chance alone
            control = day_after(events, incident.ended, features)
            tally["chance"] += not LOW <= control <= HIGH
            line += f", and {control:.2f} without the incident"
        print(line, flush=True)
    print(f"{tally['right']} of {args.count} within {LOW} to {HIGH}; {tally['chance']} others miss without it too")


if __name__ == "__main__":
    main()
