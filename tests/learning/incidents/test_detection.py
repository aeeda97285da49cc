from functools import cache

import numpy as np
import pytest

from forecaster.events import Event
from forecaster.learning.fit import usable
from forecaster.learning.incidents import incident as causes
from forecaster.learning.incidents.detection import screen
from forecaster.learning.incidents.findings import Findings
from forecaster.learning.incidents.rounds import comes_in_rounds, with_rounds_at_once
from forecaster.threads.gather import gather
from tests import incidents
from tests.incidents import FEATURE, Incident, draw_site, is_post, spliced
from tests.sites import DAY, HOUR, site

TROUBLE = 8 * DAY


@cache
def plain():
    return site(1400, 1, days=14, post=lambda rng: ({FEATURE: rng.random(), "author": f"u{rng.integers(100)}"}, 1))


def screened(events, features=(), until=np.inf, following=True):
    corpus = gather(events, features).cut(DAY)
    corpus = usable(corpus.until(min(until, corpus.end)))
    findings = screen(corpus, following)
    return findings, findings.applied_to(corpus)


@pytest.mark.parametrize("seed", range(6))
def test_nothing_is_found_on_an_undisturbed_site_at_any_time(seed):
    corpus = gather(draw_site(seed, 12, with_feature=True), [FEATURE]).cut(DAY)
    assert [day for day in range(1, 13) if screen(usable(corpus.until(day * DAY)), True) != Findings()] == []
    assert not comes_in_rounds(corpus)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("comments_lost", causes.STOPPED),
        ("comments_thinned", causes.FELL),
        ("feed_lost", causes.STOPPED),
        ("comments_held", causes.STOPPED),
        ("comments_repeated", causes.ROSE),
        ("spam", causes.WAVE),
        ("old_threads_imported", causes.WAVE),
        ("feature_rescaled", causes.NUMBER),
        ("feature_constant", causes.NUMBER),
    ],
)
@pytest.mark.parametrize("hours", [14, 60])
def test_each_kind_of_incident_is_named_and_dated(kind, cause, hours):
    incident = Incident(kind, TROUBLE, hours * HOUR, 0.6)
    findings, _ = screened(spliced(plain(), incident), [FEATURE])
    found = findings.incidents[0]
    assert (found.cause, found.ongoing, findings.changes) == (cause, False, [])
    assert (found.began, found.until) == pytest.approx((incident.began, incident.ended), abs=4 * HOUR)
    assert len(findings.incidents) == 1 + (kind == "comments_held")


def test_earlier_threads_are_watched_only_up_to_lost_comments_but_through_a_wave_of_posts():
    for kind, watched_until in (("comments_lost", TROUBLE), ("spam", TROUBLE + DAY)):
        _, left = screened(spliced(plain(), Incident(kind, TROUBLE, DAY, 0.5)))
        assert not ((left.start > TROUBLE + HOUR) & (left.start < TROUBLE + 23 * HOUR)).any()
        assert (left.start + left.watched)[left.start < TROUBLE].max() == pytest.approx(watched_until, abs=HOUR)
        assert (left.start > TROUBLE + DAY).sum() > 450


def test_a_features_odd_values_become_unknown_and_their_threads_stay():
    _, left = screened(spliced(plain(), Incident("feature_rescaled", TROUBLE, DAY, 1)), [FEATURE])
    assert len(left) >= 1399
    assert np.isnan(left.features).sum() == pytest.approx(100, abs=25)
    assert np.nanmax(left.features) <= 1


@pytest.mark.parametrize(("mass", "pace"), [(32, 1), (1.6, 1), (8, 0.05)])
def test_change_is_set_aside_at_first_and_is_the_new_normal_by_the_third_day(mass, pace):
    events = site(400, 2, days=8) + site(200, 3, days=4, start=TROUBLE, mass=mass, pace=pace)
    early, left = screened(events, until=TROUBLE + 1.4 * DAY)
    assert [one.ongoing for one in early.incidents] == [True]
    assert (left.start > TROUBLE).sum() < 15
    later, left = screened(events, until=TROUBLE + 2 * DAY)
    assert later.incidents == []
    assert later.changed_at(causes.OF_COMMENTS) == pytest.approx(TROUBLE, abs=8 * HOUR)


def test_silence_is_normal_only_after_a_week_and_never_for_one_fit():
    events = [event for event in plain() if is_post(event) or event.ts < 5 * DAY]
    assert len(screened(events, until=11 * DAY)[0].incidents) == 1
    assert screened(events)[0].incidents == []
    assert screened(events, following=False)[1].start.max() < 5 * DAY + HOUR


@pytest.mark.parametrize("days", [2, 9])
def test_comments_that_begin_after_the_posts_are_trusted_at_once(days):
    events = [event for event in plain() if is_post(event) or event.ts > days * DAY]
    findings, left = screened(events, until=(days + 0.5) * DAY)
    assert [(one.cause, one.ongoing) for one in findings.incidents] == [(causes.STOPPED, False)]
    assert (left.start.min(), left.start.max()) == pytest.approx((days * DAY, (days + 0.5) * DAY), abs=2 * HOUR)


@cache
def busy():
    return site(4000, 8, days=3, mass=4, xi=0.2)


def spans_in_days(found):
    return [(one.cause, round(one.began / DAY, 1), round(one.until / DAY, 1)) for one in found]


@pytest.mark.parametrize(("events", "ends", "last"), [(plain, 2, 14), (plain, 1.2, 14), (busy, 0.4, 0.8)])
def test_export_whose_comments_end_early_keeps_the_threads_before_and_is_named_once(events, ends, last):
    exported = [event for event in events() if is_post(event) or event.ts < ends * DAY]
    findings, left = screened(exported, until=last * DAY, following=False)
    [found] = findings.incidents
    assert (found.cause, found.ongoing, findings.changes) == (causes.STOPPED, True, [])
    assert found.began == pytest.approx(ends * DAY, abs=4 * HOUR)
    assert len(left) == sum(is_post(event) and event.ts < found.began for event in exported)


@pytest.mark.parametrize(
    ("events", "began", "ended", "now"), [(plain, 1.5, 3, 3.3), (busy, 0.1, 0.3, 0.6), (busy, 0.5, 1.1, 2)]
)
def test_outage_in_a_short_history_is_found_and_is_not_taken_for_its_rhythm(events, began, ended, now):
    outage = Incident("comments_lost", began * DAY, (ended - began) * DAY, 1)
    findings, _ = screened(spliced(events(), outage), until=now * DAY)
    assert (spans_in_days(findings.incidents), findings.changes) == ([(causes.STOPPED, began, ended)], [])


@pytest.mark.parametrize("seed", range(4))
def test_outage_in_a_short_history_is_not_lost_sight_of_as_it_ends(seed):
    events = spliced(site(210, seed, days=3.5, xi=0.3), Incident("comments_lost", 1.5 * DAY, 1.2 * DAY, 1))
    corpus = gather(events).cut(DAY)
    assert [day for day in np.arange(2.5, 3.5, 0.05) if not screen(corpus.until(day * DAY), True).incidents] == []


@pytest.mark.parametrize("now", [11.5, 13])
def test_outage_does_not_undo_a_rise_that_has_lasted(now):
    events = site(400, 2, days=8) + site(250, 3, days=5, start=TROUBLE, mass=32)
    findings, _ = screened(spliced(events, Incident("comments_lost", 11 * DAY, DAY, 1)), until=now * DAY)
    assert [one.cause for one in findings.incidents] == [causes.STOPPED]
    assert findings.changed_at(causes.OF_COMMENTS) == pytest.approx(TROUBLE, abs=8 * HOUR)


def test_import_with_which_a_site_begins_is_set_aside():
    old = [Event(f"old{n}", float(n), f"old{n}") for n in range(2000)]
    findings, left = screened(old + plain())
    assert findings.incidents[0].cause == causes.WAVE
    assert 1200 < len(left) < 1400


def test_mild_wave_is_known_by_its_new_authors():
    times = np.linspace(TROUBLE, TROUBLE + DAY, 90).tolist()
    spam = [Event(f"x{n}", time, f"x{n}", other={"author": f"new{n}"}) for n, time in enumerate(times)]
    assert [one.cause for one in screened(plain() + spam, ["author"])[0].incidents] == [causes.NEW_AUTHORS]


def test_what_sites_do_by_themselves_is_no_incident():
    def weekends(times):
        return np.where(times // DAY % 7 >= 5, 0.15, 1)

    viral = [Event("v", TROUBLE, "v"), *(Event("v", TROUBLE + 9 * n, f"c{n}") for n in range(1, 5000))]
    copied = [
        event._replace(thread_id=f"{event.thread_id}/{n}", event_id=f"{event.event_id}/{n}", ts=event.ts + 5 * n)
        for event in site(200, 4, days=12, shape=0.7)
        for n in range(10)
    ]
    busy = {f"s5t{number}" for number in range(400)}
    sites = {
        "a thread goes viral": plain() + viral,
        "a day of many ordinary posts": plain()
        + [event for event in site(1200, 5, days=3, start=TROUBLE) if event.thread_id in busy],
        "quiet weekends": site(2100, 6, days=21, keep=weekends),
        "closed at night": [event for event in site(4000, 7, 20, xi=0) if event.ts % DAY < 9 * HOUR],
        "each post in ten places": copied,
    }
    assert {name: found for name, events in sites.items() if (found := screened(events)[0]) != Findings()} == {}
    assert [name for name, events in sites.items() if comes_in_rounds(gather(events))] == []


@pytest.mark.parametrize(("hours", "minutes", "share"), [(4, 2, 1), (1, 1, 1), (24, 60, 1), (6, 10, 0.7)])
def test_rounds_of_approval_are_no_incident_and_are_dated_at_their_end(hours, minutes, share, rng):
    def approved(event):
        return event._replace(ts=np.ceil(event.ts / HOUR / hours) * hours * HOUR + 60 * minutes * rng.random())

    events = [event if is_post(event) or rng.random() > share else approved(event) for event in plain()]
    corpus = gather(event for event in events if event.ts < 14 * DAY)
    assert comes_in_rounds(corpus)
    assert screen(usable(corpus), True) == Findings()
    moved = with_rounds_at_once(corpus)
    assert (moved.sizes == corpus.sizes).all()
    assert len(moved.events()[0]) < 0.8 * len(corpus.events()[0])


def test_random_incidents_leave_threads_that_are_like_the_sites_own():
    """A learner's long run on these is in benchmarks/incidents.py."""
    for seed in range(20):
        rng, events = np.random.default_rng(seed), draw_site(seed % 4, 11)
        incident = incidents.draw_incident(rng, 6 * DAY, incidents.OF_FEEDS)
        left, clean = (screened(one, until=incident.ended + DAY)[1] for one in (spliced(events, incident), events))
        sizes = [one.select(one.watched > 6 * HOUR).cut(6 * HOUR).sizes.mean() for one in (left, clean)]
        assert sizes[0] == pytest.approx(sizes[1], 0.25), incident
