import numpy as np
import pytest

from forecaster.events import Event
from forecaster.events.event import SNAPSHOT
from forecaster.files.audit.clocks import Clocks
from forecaster.threads.gather import checked_corpus
from tests.rig import T0

HOUR, DAY = 3600, 86400


def forum(threads=120, typical_delay=HOUR, dated=lambda posted, time: time):
    rng = np.random.default_rng(4)
    for number, posted in enumerate(rng.uniform(T0, T0 + 9 * DAY, threads).tolist()):
        yield Event(f"t{number}", posted, f"t{number}")
        for age in (typical_delay * rng.lognormal(0, 1.4, rng.poisson(4))).tolist():
            yield Event(f"t{number}", dated(posted, posted + age))


def said(events):
    clocks = Clocks()
    for event in events:
        clocks.note(event)
    return " ".join(clocks.warnings())


@pytest.mark.parametrize("threads", [8, 40, 3000])
@pytest.mark.parametrize("typical_delay", [60, HOUR, 9 * HOUR, 3 * DAY])
def test_quick_and_slow_sites_with_right_times_get_no_warning(threads, typical_delay):
    assert said(forum(threads, typical_delay)) == ""


@pytest.mark.parametrize("hours", [1, 5.5, 13, -1, -3.5, -8])
def test_offset_between_posts_and_comments_is_named(hours):
    warning = said(forum(dated=lambda _, time: time + hours * HOUR))
    assert "different zones" in warning
    assert (f"first {hours} h" if hours > 0 else f"about {-hours} h behind") in warning


def test_comments_that_are_days_early_are_not_put_down_to_a_zone():
    assert "not edited" in said(forum(dated=lambda _, time: time - 4 * DAY))


def test_posts_that_seem_late_are_not_called_missing(caplog):
    checked_corpus(forum(dated=lambda _, time: time - 6 * HOUR), [], [], [])
    assert "have no post" not in caplog.text


@pytest.mark.parametrize(("unit", "name"), [(HOUR, "hours"), (DAY, "days")])
def test_times_counted_back_from_a_visit_are_called_rounded(unit, name):
    def counted_back(posted, time):
        visit = posted + 40 * DAY + 777
        return visit - (visit - time) // unit * unit

    assert f"whole {name} apart" in said(forum(typical_delay=unit, dated=counted_back))


def test_times_to_the_minute_are_fine():
    assert said(forum(dated=lambda _, time: time // 60 * 60)) == ""


def test_snapshots_show_a_rounded_or_shifted_post_and_may_begin_late():
    def polls(posted):
        ages = [(number, 5 * HOUR + 1300 * poll + 97 * number) for number in range(20) for poll in range(6)]
        return [Event(f"t{number}", T0 + age, thread_ts=posted(age), role=SNAPSHOT) for number, age in ages]

    assert said(polls(lambda age: T0)) == ""
    assert "rounded" in said(polls(lambda age: T0 + age % HOUR))
    assert "snapshots about 2 h behind" in said(polls(lambda age: T0 + 7 * HOUR))
