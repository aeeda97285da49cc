"""The learner and `fit` through incidents. benchmarks/incidents.py has the long run."""

import copy
import logging
from functools import cache

import numpy as np
import pytest

from forecaster.events import Event
from forecaster.learning.fit import fit
from forecaster.learning.online import learner as module
from forecaster.learning.online.contest import ADOPTED, REFUSED, TOO_YOUNG, Verdict
from forecaster.learning.online.learner import FITS_A_DAY, MOST_IN_HAND, Learner, Progress
from forecaster.learning.online.lookout import Lookout
from forecaster.learning.online.timeline import learn_along
from forecaster.model.modelfile import load_model
from forecaster.redis.registry import Registry, Status
from forecaster.threads.gather import gather
from tests.incidents import FEATURE, Incident, is_post, spliced
from tests.sites import DAY, HOUR, forecasts, site

TROUBLE = 5 * DAY


def post(rng):
    return {FEATURE: (score := rng.random())}, np.exp(3 * score - 1.85)


@cache
def plain():
    return site(550, 1, days=11, xi=0.3, post=post)


@cache
def _before_the_trouble():
    learner = Learner(load_model(), DAY)
    assert learner.look(gather(plain(), [FEATURE]).until(TROUBLE)).outcome == ADOPTED
    return learner


def learner_through(events, until):
    learner = copy.copy(_before_the_trouble())
    learner.progress = copy.deepcopy(learner.progress)
    return carried_on(learner, events, TROUBLE, until)


def carried_on(learner, events, since, until):
    corpus = gather(events, [FEATURE])
    for time in np.arange(since, until + 1, 4 * HOUR):
        learner.look(corpus.until(time))
    return learner


def looked_through(corpus, model, verdict):
    """The threads of each fit, by a learner that looks whenever it wants to and whose every fit has this verdict."""
    fits = []

    def contest(_model, _history, threads, _changed_at):
        fits.append(threads)
        return verdict, None

    learner, new = Learner(model, DAY, contest=contest), 0
    for now in corpus.start.tolist():
        new += 1
        if learner.wants_to_look(new, now, corpus.start[0]):
            learner.look(corpus.until(now))
            new = 0
    return fits


def bias(model, events=None):
    mean, _, new = forecasts(model, gather(events or site(1000, 9, 40, xi=0.3, post=post), [FEATURE]), 0, 6 * HOUR)
    return mean[~np.isnan(new)].sum() / np.nansum(new)


@pytest.mark.parametrize(
    ("kind", "words"),
    [("comments_lost", "comments stopped"), ("spam", "posts came at"), ("comments_repeated", "comments rose")],
)
def test_last_good_model_stays_and_the_operator_is_told_once(kind, words, caplog, rig):
    caplog.set_level(logging.INFO, "forecaster.learning.online.lookout")
    events, good = spliced(plain(), Incident(kind, TROUBLE, 36 * HOUR, 1)), _before_the_trouble().model
    learner = learner_through(events, TROUBLE + 44 * HOUR)
    assert learner.model.fit_id == good.fit_id
    assert bias(learner.model) == pytest.approx(bias(good), 0.2)
    begun, ended = (one.message for one in caplog.records if one.name.endswith("lookout"))
    assert begun.startswith(f"warning: {words}")
    assert ended.startswith(f"the incident is over: {words}")

    registry = Registry(rig.store)  # and a learner that takes over knows all of it
    registry.lock("token")
    registry.publish("token", Status(progress=learner.progress))
    assert registry.status().progress == learner.progress


@pytest.mark.parametrize("first", ["comments_lost", "comments_held"])
def test_each_of_two_incidents_in_a_row_is_told_once(first, caplog):
    caplog.set_level(logging.INFO, "forecaster.learning.online.lookout")
    events = spliced(plain(), Incident(first, TROUBLE, DAY, 1))
    corpus, lookout = gather(spliced(events, Incident("spam", TROUBLE + DAY, DAY, 0.7))).cut(DAY), Lookout()
    for time in np.arange(TROUBLE, TROUBLE + 4 * DAY, 2 * HOUR):
        lookout.look(corpus.until(time))
    warnings = [one.split()[1:3] for one in caplog.messages if one.startswith("warning:")]
    assert warnings == [["comments", "stopped"], ["posts", "came"]]
    assert sum(one.startswith("the incident is over") for one in caplog.messages) == 2


def test_learner_that_keeps_incidents_does_not_say_that_it_leaves_them_out(model, caplog):
    trained_on = []

    def contest(_model, _history, threads, _changed_at):
        trained_on.append(len(threads))
        return TOO_YOUNG, None

    corpus = gather(spliced(plain(), Incident("comments_lost", TROUBLE, DAY, 1))).until(TROUBLE + DAY)
    Learner(model, DAY, keep_incidents=True, contest=contest).look(corpus)
    assert (trained_on, caplog.messages) == ([len(corpus)], [])


@pytest.mark.parametrize(
    ("days", "on_many_threads", "after_an_hour"), [(1, False, True), (3, True, True), (8, True, False)]
)
def test_learner_looks_hourly_while_a_stretch_is_in_doubt(model, days, on_many_threads, after_an_hour):
    events = site(250, 2, days=5) + site(50 * days, 3, days=days, start=TROUBLE, mass=40)
    learner, now = Learner(model, DAY, Progress(fitted_reach=DAY)), TROUBLE + days * DAY
    learner.progress.lookout.look(gather(events).cut(DAY))
    learner.progress.looked_at = now
    assert learner.wants_to_look(500, now + 60, 0) == on_many_threads
    assert learner.wants_to_look(0, now + HOUR + 1, 0) == after_an_hour


def test_warning_is_not_repeated_for_a_new_figure(model, monkeypatch, caplog):
    shares, winner = iter([56, 46]), _before_the_trouble().model
    learner = Learner(model, DAY, contest=lambda *_: (Verdict(ADOPTED, ""), winner))
    monkeypatch.setattr(module, "leaks", lambda _: [f"it explains {next(shares)}%"])
    corpus = gather(plain(), [FEATURE])
    assert [learner.look(corpus.until(day * DAY)).outcome for day in (3, 6)] == [ADOPTED, ADOPTED]
    assert caplog.messages == ["warning: it explains 56%"]


def test_incident_that_lasted_long_enough_to_be_learned_is_unlearned_when_it_ends():
    events = spliced(plain(), Incident("comments_thinned", TROUBLE, 60 * HOUR, 0.5))
    learner = learner_through(events, TROUBLE + 56 * HOUR)
    assert bias(learner.model) < 0.5
    assert 0.7 < bias(carried_on(learner, events, TROUBLE + 60 * HOUR, TROUBLE + 68 * HOUR).model) < 1.4


def test_learned_rise_gives_way_before_its_end_is_certain_and_comes_back_if_it_goes_on():
    ended = TROUBLE + 56 * HOUR
    paused = spliced(plain(), Incident("comments_repeated", TROUBLE, 56 * HOUR, 1))
    paused = spliced(paused, Incident("comments_repeated", ended + 5 * HOUR, DAY, 1))
    learner, corpus = learner_through(paused, ended), gather(paused, [FEATURE])
    learned = learner.model
    assert bias(learned) > 3
    assert learner.wants_to_look(0, ended + HOUR / 2, 0)
    for hours, low, high in ((4, 0.1, 0.5), (9, 0.75, 1.25)):
        learner.look(corpus.until(ended + hours * HOUR))
        assert low < bias(learner.model) / bias(learned) < high
        assert learner.progress.lookout.findings.incidents == []


def test_feature_on_a_new_scale_is_learned_again():
    events = spliced(plain(), Incident("feature_rescaled", TROUBLE, 9 * DAY, 0.5))
    later = [event.other[FEATURE] for event in events if is_post(event) and event.ts > TROUBLE]
    [feature] = learner_through(events, TROUBLE + 3 * DAY).model.effects.features
    low, high = feature.effect(np.quantile(later, [0.1, 0.9]))[:, 0]
    assert high - low > 1


@pytest.mark.parametrize("mass", [0, 0.03])
def test_site_with_hardly_any_comments_gets_a_model_that_expects_as_few(model, mass):
    corpus = gather(site(300, 2, days=6, mass=mass, xi=0))
    *_, (last, _) = learn_along(corpus, model, DAY)
    for own in (last, fit(corpus)):
        assert forecasts(own, corpus, 0, 6 * HOUR)[0].mean() == pytest.approx(mass, abs=0.03)


@pytest.mark.parametrize("verdict", [Verdict(REFUSED, ""), TOO_YOUNG])
def test_fits_keep_to_the_budget_whatever_the_input(model, monkeypatch, verdict):
    monkeypatch.setattr(module, "GROWTH", 0)  # so a fit is always due
    fits = [threads.end for threads in looked_through(gather(site(1500, 3, days=5, xi=0, mass=1)), model, verdict)]
    later = np.count_nonzero(np.array(fits) > 2 * DAY)  # than the last fit that is free, since threads have aged
    assert later == pytest.approx(3 * FITS_A_DAY, abs=1)
    assert len(fits) <= MOST_IN_HAND + 5 * FITS_A_DAY + np.log2(DAY)


def test_fit_says_what_it_leaves_out_and_can_be_told_to_keep_it(caplog):
    corpus = gather(event for event in plain() if is_post(event) or event.ts < TROUBLE).cut(DAY)
    assert 0.75 < bias(fit(corpus)) < 1.3
    [warning] = caplog.messages
    assert warning.startswith("warning: comments stopped while posts went on since 1970-01-0")
    assert bias(fit(corpus, keep_incidents=True)) < 0.6


def test_wave_of_posts_is_not_learned_as_a_rhythm():
    wave = [Event(f"x{n}", TROUBLE + 6 * n, f"x{n}") for n in range(600)]
    assert fit(gather(plain() + wave).cut(DAY)).classes.activity.size == 0


def test_round_of_approvals_is_not_taken_for_threads_taking_off(rng, caplog):
    def approved(event):
        return event._replace(
            ts=4 * HOUR * np.ceil(event.ts / HOUR / 4) + 120 * rng.random(), parent_id=event.thread_id
        )

    corpus = gather(event if is_post(event) else approved(event) for event in plain())
    model, expected, actual = fit(corpus.until(7 * DAY).cut(DAY)), 0, 0
    assert "comments appear in rounds" in caplog.text
    for now in np.arange(7 * DAY, 10 * DAY, 4 * HOUR) + 120:
        for thread in np.flatnonzero((corpus.start < now) & (corpus.start > now - 12 * HOUR)):
            mean, _, new = forecasts(model, corpus.select([thread]), now - corpus.start[thread], 8 * HOUR, ())
            expected, actual = expected + mean[0], actual + new[0]
    assert 0.6 < expected / actual < 2


def test_number_that_creeps_upward_does_not_call_for_fit_after_fit(model, rng):
    def with_account_age(event):
        """On a new site, many accounts are as old as the site."""
        share = rng.choice([0, rng.random(), 1], p=[0.3, 0.3, 0.4])
        return event._replace(other={"days": int(share * event.ts / DAY)}) if is_post(event) else event

    corpus = gather(map(with_account_age, site(1500, 3, days=250, xi=0, mass=2)), ["days"])
    assert 0 < sum(len(threads) > 500 for threads in looked_through(corpus, model, Verdict(REFUSED, ""))) < 15
