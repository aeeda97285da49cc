"""The search for the highest threads, where there are too many to forecast and the stored scores are out of date."""

from dataclasses import replace

import numpy as np
import pytest

import forecaster
from forecaster.common.errors import Unavailable
from forecaster.engine.asking.ranking import Question, Search
from forecaster.engine.batch import Batch
from tests.messy import as_dicts
from tests.rig import T0, thread
from tests.sites import DAY, site

MOST = 300  # of about 900 live threads
SIX_HOURS = Question(21600.0, None, None, 10)


@pytest.fixture
def host(fitted):
    stream = forecaster.Stream(forecaster.Model(fitted), conflate=True)
    stream.update(as_dicts(site(900, 5, days=1.5, start=T0)))
    stream.advance(stream._host.store.partition.clock.now)
    return stream._host


def search(host, question=SIX_HOURS, most=MOST):
    return Search(question, host.store, host._present(), host._forecast_stored, host.store.settings).find(
        host.engine.plan, most
    )


def everything(host):
    return search(host, SIX_HOURS._replace(n=10_000), 10_000)[:10]


def with_level(model, change):
    return model.with_effects(replace(model.effects, level=model.effects.level + np.array([change, change, 0])))


@pytest.mark.parametrize("change", [-2.5, -1.0, 1.0, 2.5])
def test_after_a_move_of_the_sites_level_the_answer_is_right_or_refused_and_after_the_walk_right(host, change):
    before, old_scores = everything(host), dict(host.store.scores)
    assert search(host) == before
    host.engine.use(with_level(host.engine.model, change))
    truth = everything(host)
    assert truth != before
    list(host._work_through(Batch(host.store.partition)))
    new_scores, plan = dict(host.store.scores), host.store.partition.plan
    assert plan == host.engine.plan
    assert search(host) == truth
    assert new_scores[truth[0]["thread_id"]][2] == pytest.approx(truth[0]["score"], 0.05)

    host.store.partition.plan = plan._replace(fit="")
    for walked in (0, 300, 600):
        host.store.scores = old_scores | dict(list(new_scores.items())[::-1][:walked])
        assert search(host) == truth
    host.store.scores = {name: [1e6] * 6 for name in old_scores}  # no guide at all
    with pytest.raises(Unavailable, match="6h:mean is being worked out again"):
        search(host)


def test_ranking_that_is_not_filled_is_refused_unless_all_threads_can_be_forecast(host):
    question = SIX_HOURS._replace(horizon=10800.0)
    with pytest.raises(Unavailable, match="3h:mean"):
        search(host, question)
    assert len(search(host, question, most=1000)) == 10


@pytest.mark.parametrize("every", [1, 30], ids=["20 s late", "polled"])
def test_delayed_thread_keeps_its_lead_and_its_ticks_wait_and_it_sinks_once_it_has_stopped(every):
    stream, late = forecaster.Stream(first_tick="15s"), 20 if every == 1 else 0
    hot, sent, ticks, scores = as_dicts(thread("hot", range(1, 601))), 0, [], []
    for second in range(900):
        published = stream.advance(T0 + second).forecasts
        stream.update({"thread_id": f"other{second // 20}", "ts": T0 + second})
        if second % every == 0:
            stream.update(hot[sent : (sent := max(second - late + 1, 0))])
        ticks += [one["age"] for one in published if one["thread_id"] == "hot" and second > 100]
        if second > 100 and second % 7 == 0:
            scores.append(stream.forecast("hot", "1h")["horizons"][0]["mean"] - sent + 1)
    assert min(scores[:70]) > 500 > 10 > scores[-1]
    assert ticks == [615, 630, 660, 720, 840]
    assert stream.top(1)[0]["thread_id"] != "hot"
    assert stream.advance(T0 + 3 * DAY).forecasts[-1]["retired"]
