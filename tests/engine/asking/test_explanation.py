import math

import numpy as np
import pytest
from scipy.stats import poisson as poisson_law

import forecaster
from forecaster.api.models import Model
from forecaster.events.event import CLOSES, SNAPSHOT, Event
from tests.alerts.feed import poisson
from tests.messy import as_dicts
from tests.rig import T0, thread


def stream_of(model, events, now):
    stream = forecaster.Stream(Model(model))
    stream.update(as_dicts(events))
    stream.advance(now)
    return stream


@pytest.mark.parametrize(("count", "age"), [(0, 1000), (5, 3000), (12, 5000)])
def test_chance_and_percentile_of_a_poisson_process_are_poissons(count, age):
    stream = stream_of(poisson(6), thread("a", range(10, 10 + count)), T0 + age)
    answer = stream.forecast("a", ["1h", "2h"], at_least=10, explain=True)
    chances = [horizon["p_at_least"] for horizon in answer["horizons"]]
    assert chances == pytest.approx([poisson_law.sf(9 - count, mean) for mean in (6, 12)], abs=1e-4)
    usual, explanation = poisson_law(6 * age / 3600), answer["explanation"]
    assert explanation["percentile"] == pytest.approx(usual.cdf(count) - usual.pmf(count) / 2, abs=0.01)
    assert explanation["usual_count"]["median"] == pytest.approx(usual.median(), abs=1)
    assert explanation["usual_new"] == pytest.approx(6, 1e-3)
    assert [one["factor"] for one in explanation["factors"]] == pytest.approx([1] * len(explanation["factors"]), 1e-3)


def test_percentiles_of_a_models_own_threads_are_about_uniform(fitted, rng):
    ages = [fitted.sample(rng, T0, 5000)[0].tolist() for _ in range(150)]
    stream = stream_of(
        fitted,
        sorted((one for n, own in enumerate(ages) for one in thread(str(n), own)), key=lambda one: one.ts),
        T0 + 5000,
    )
    shares = [stream.forecast(number, explain=True)["explanation"]["percentile"] for number in range(150)]
    assert np.quantile(shares, [0.25, 0.5, 0.75]) == pytest.approx([0.25, 0.5, 0.75], abs=0.12)


def test_factors_multiply_to_the_forecast_and_point_the_right_way(voted_model):
    def factors(votes):
        snapshot = Event("a", T0 + 2300, role=SNAPSHOT, totals={"votes": votes})
        answer = stream_of(voted_model, [*thread("a", range(50, 1200, 50)), snapshot], T0 + 2400).forecast(
            "a", "6h", explain=True
        )
        explanation, new = answer["explanation"], answer["horizons"][0]["mean"] - answer["observed"]
        assert explanation["usual_new"] * math.prod(one["factor"] for one in explanation["factors"]) == pytest.approx(
            new
        )
        assert explanation["expected_new"] == pytest.approx(new)
        return {one["kind"]: one["factor"] for one in explanation["factors"]}

    few, many = factors(5.0), factors(90.0)
    assert (few["comments"] > 1.5, few["silence"] < 1, many["signal"] > 1.3 * few["signal"]) == (True, True, True)


def test_closed_thread_has_reached_a_size_or_never_will(model):
    stream = stream_of(model, [*thread("a", [10, 20]), Event("a", T0 + 30, role=CLOSES)], T0 + 60)
    assert [stream.forecast("a", "1h", at_least=size)["horizons"][0]["p_at_least"] for size in (2, 3)] == [1, 0]
    assert stream.forecast("a", "final", explain=True)["explanation"]["expected_new"] == 0
