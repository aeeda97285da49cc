import json

import numpy as np
import pytest

from forecaster.learning.online import contest
from forecaster.learning.online.contest import ADOPTED, REFUSED, WAITING
from forecaster.learning.online.learner import Learner
from forecaster.learning.online.sample import Sample, held_out
from forecaster.learning.online.timeline import learn_along
from forecaster.model.asked import at_ages
from forecaster.model.fixed import FixedModel
from forecaster.model.messages import Layout
from forecaster.model.predict import predict
from forecaster.threads.gather import gather
from tests.sites import BACKGROUND_LAG, DAY, HOUR, forecasts, site

FAR = {"mass": 40, "shape": 8, "xi": 0.2, "pace": 0.2}  # from the built-in model


def predictions(model, events, age=0.0, horizon=HOUR):
    """The corpus, and each thread's message by a learner that goes through the events."""
    corpus = gather(events)
    messages = predict(learn_along(corpus, model, DAY), at_ages(corpus, [age]), Layout([horizon], [0.95]))
    return corpus, list(map(json.loads, messages))


def covered(corpus, messages, horizon=HOUR):
    totals = corpus.counts(np.arange(len(corpus)), np.full(len(corpus), messages[0]["age"] + horizon))
    low, high = np.transpose([message["horizons"][0]["intervals"]["0.95"] for message in messages])
    return (low <= totals) & (totals <= high)


def test_slow_site_has_its_own_model_after_a_few_dozen_threads_and_never_looks_ahead(model):
    events = site(130, 1, days=13, **FAR)
    corpus, messages = predictions(model, events)
    own = [message["model"] != model.id for message in messages]
    assert 25 < own.index(True) <= 60
    assert covered(corpus, messages)[:25].mean() < 0.7 < 0.88 < covered(corpus, messages)[60:-2].mean()
    _, earlier = predictions(model, [event for event in events if event.ts <= corpus.start[80]])
    assert earlier == messages[:81]


def test_threads_that_were_all_posted_at_once_are_learned_from_as_they_age(model):
    events = site(60, 7, days=1, **FAR)
    posts = {event.thread_id: event.ts for event in events if not event.parent_id}
    corpus = gather(event._replace(ts=event.ts - posts[event.thread_id]) for event in events)
    assert any(each.provenance.threads for each, _ in learn_along(corpus, model, DAY))


def test_site_that_changes_is_followed(model):
    events = site(200, 2, days=4, **FAR) + site(300, 3, days=6, start=4 * DAY, mass=6, shape=8, pace=1.5)
    corpus, messages = predictions(model, events)
    inside = covered(corpus, messages)
    assert inside[200:215].mean() < 0.5 < 0.9 < inside[320:-5].mean()
    means = np.array([message["horizons"][0]["mean"] for message in messages])
    assert means[320:-5].sum() == pytest.approx(corpus.cut(HOUR).sizes[320:-5].sum(), 0.3)


def test_flood_of_threads_seen_for_minutes_gives_a_model_whose_intervals_hold_for_hours(model):
    corpus = gather(site(20_000, 4, days=1 / 72, xi=0.3))
    learner = Learner(model, DAY)
    assert learner.look(corpus).outcome == ADOPTED
    _, bounds, new = forecasts(learner.model, gather(site(1000, 5, xi=0.3)), 600, 6 * HOUR)
    assert np.mean((new < bounds[:, 0]) | (new > bounds[:, 1])) < 0.15


def test_candidate_is_refused_where_the_model_in_use_is_the_truth_and_is_trained_on_no_held_out_thread(monkeypatch):
    background = {"family": "exponential", "rate": 1 / BACKGROUND_LAG, "mass": 30}
    truth = FixedModel({"background": background, "kernel": {"family": "exponential", "rate": 1}, "xi": 0})
    corpus, learner, trained = gather(site(150, 6, mass=30, shape=1e9, xi=0)), Learner(truth, DAY), []

    def spy(corpus, chosen, *rest, fit=contest.fit_threads):
        trained.extend(corpus.ids[chosen])
        return fit(corpus, chosen, *rest)

    monkeypatch.setattr(contest, "fit_threads", spy)
    assert learner.look(corpus.until(corpus.start[20])).outcome == WAITING
    verdict = learner.look(corpus)
    assert (verdict.outcome, verdict.cause, learner.model) == (REFUSED, "worse", truth)
    assert verdict.candidate_score > verdict.current_score
    assert trained == [name for name in corpus.ids if not held_out(name)]
    assert learner.look(corpus) is None


def test_sample_of_a_large_site_is_bounded_and_even_over_its_last_weeks():
    sample, times = Sample(2000), np.linspace(0, 90 * DAY, 100_000)
    for number, time in enumerate(times.tolist()):
        sample.add(f"t{number}", time, time)
    weeks = np.bincount(((times[-1] - np.array(list(sample.times.values()))) // (7 * DAY)).astype(int), minlength=4)
    assert weeks.sum() == 2000
    assert weeks[:4] == pytest.approx(500, 0.15)
