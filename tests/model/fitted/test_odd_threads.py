"""Threads that no class of a site describes, under the built-in model and under one fitted to ordinary threads."""

import numpy as np
import pytest

from forecaster.events import Event
from forecaster.model.forecast import forecast
from forecaster.model.predict import moments_at
from forecaster.threads.gather import gather
from tests.rig import T0, thread
from tests.sites import DAY, HOUR, forecasts


@pytest.fixture(params=["model", "fitted"])
def each(request):
    return request.getfixturevalue(request.param)


def ahead(model, events, age, horizon):
    mean, bounds, _ = forecasts(model, gather(events), age, horizon)
    return mean[0], *bounds[0]


@pytest.mark.parametrize("ages", [[0], [1.5], [0, 3], [-20]])
def test_bots_that_greet_a_post_hardly_move_its_forecast(each, ages):
    assert ahead(each, thread("a", ages), 5, HOUR)[0] == pytest.approx(ahead(each, thread("a", []), 5, HOUR)[0], 0.5)


@pytest.mark.parametrize(
    ("every", "lasts", "silence"), [(12, 2 * HOUR, HOUR), (1, 600, 600), (1800, 30 * DAY, 3 * DAY)]
)
def test_thread_that_stops_dead_is_expected_to_stay_quiet(each, every, lasts, silence):
    mean, low, _ = ahead(each, thread("a", np.arange(every, lasts, every)), lasts + silence, silence)
    assert low == 0
    assert mean < 0.15 * silence / every


@pytest.mark.parametrize("parent", ["a", None])
@pytest.mark.parametrize(("daily", "days"), [(48, 30), (20, 180), (500, 7)])
def test_thread_that_goes_on_steadily_is_expected_to_go_on(each, daily, days, parent):
    ages = np.sort(np.random.default_rng(0).uniform(0, days * DAY, daily * days))
    events = [Event("a", T0, "a"), *(Event("a", T0 + age, None, parent) for age in ages.tolist())]
    mean, low, high = ahead(each, events, days * DAY, DAY)
    assert daily / 10 <= low <= daily <= high
    assert mean == pytest.approx(daily, 0.4)


def test_reply_on_a_thread_older_than_the_stream_is_no_hit(model):
    old = ahead(model, [Event("old", T0, "c9", "c8")], 0, HOUR)[0]
    assert old < ahead(model, thread("busy", range(90, 3601, 90)), HOUR, HOUR)[0] / 10


def test_busy_thread_without_its_post_is_forecast_from_its_pace(each):
    with_post = thread("a", range(90, 3601, 90))
    assert ahead(each, with_post[1:], 3510, HOUR)[0] == pytest.approx(ahead(each, with_post, HOUR, HOUR)[0], 0.4)


def test_no_history_however_odd_makes_the_mean_run_wild(each, rng):
    events = []
    for number in range(600):
        lasts, size = np.exp(rng.uniform(3, 17)), int(np.exp(rng.uniform(0, 7)))
        times = lasts * rng.beta(*np.exp(rng.uniform(-1, 2, 2)), size)
        parents = [str(number), "a comment", None][: rng.integers(1, 4)]
        events += [Event(str(number), float(number), str(number))] * (number % 5 > 0)
        events += [
            Event(str(number), number + time, None, parents[rng.integers(len(parents))]) for time in times.tolist()
        ]
    corpus = gather(events)
    ages = corpus.rows[corpus.stop - 1, 0] * (1 + np.exp(rng.uniform(-8, 3, len(corpus)))) + 600
    [(_, moments, observed)] = moments_at(each, corpus, np.arange(len(corpus)), ages)
    mean = forecast(each, moments, [HOUR, DAY, 7 * DAY], [0.5]).mean
    # Not even a thread that kept up its whole life's pace, several times over, would get further.
    assert (mean < 5 * (observed[:, None] + 20) * (4 + [HOUR, DAY, 7 * DAY] / ages[:, None]).clip(max=30)).all()
