import logging
import math

import numpy as np
import pytest

from forecaster.events import Event
from forecaster.events.features import feature_value
from forecaster.learning.fit import fit
from forecaster.learning.regression import learn_effects
from forecaster.learning.scores import SCORED, pinball
from forecaster.model.modelfile import model_text, parse_model
from forecaster.threads.gather import gather
from tests.sites import DAY, HOUR, forecasts, site

TALENT = np.random.default_rng(0).normal(0, 0.8, 60)
NAMES = ["author", "followers", "board", "pinned", "noise", "tag"]


def post(rng):
    author, followers, board, pinned = rng.integers(60), rng.lognormal(6, 3), rng.integers(30), rng.random() < 0.3
    fields = {"author": f"user-{author}", "followers": followers, "board": int(board), "pinned": bool(pinned)}
    fields |= {"noise": rng.normal(), "tag": f"tag-{rng.integers(5_000_000)}"}
    return fields, math.exp(
        TALENT[author] + 0.12 * (math.log(followers) - 6) + 0.6 * (board * 7 % 3 - 1) + 0.6 * pinned
    )


def threads(count, seed, names):
    return gather(site(count, seed, 30, mass=3, shape=3, post=post), names).cut(DAY)


def score(model, corpus, age=0):
    _, quantiles, new = forecasts(model, corpus, age, 6 * HOUR, SCORED.tolist())
    return pinball(np.log1p(quantiles[new >= 0]), np.log1p(new[new >= 0]), SCORED)


@pytest.fixture(scope="module")
def informed():
    return fit(threads(2500, 1, NAMES))


def test_types_are_inferred_planted_effects_are_recovered_and_noise_is_ignored(informed):
    features = {feature.name: feature for feature in informed.effects.features}
    kinds = ["category", "number", "category", "boolean", "number", "category"]
    assert [features[name].kind for name in NAMES] == kinds
    assert [name for name in NAMES if len(features[name].keys)] == NAMES[:4]
    authors = np.array([feature_value("author", f"user-{number}") for number in range(60)])
    assert np.corrcoef(features["author"].effect(authors)[:, 0], TALENT)[0, 1] > 0.95


def test_features_gain_at_the_post_and_less_later_and_empty_ones_cost_nothing(informed):
    plain, noisy, test = fit(threads(2500, 1, [])), fit(threads(2500, 1, ["noise", "tag"])), threads(3000, 2, NAMES)
    at_post, later = (score(informed, test, age) / score(plain, test, age) for age in (0, 4 * HOUR))
    assert at_post < 0.85 < 0.95 < later < 1.02
    assert score(noisy, test) / score(plain, test) < 1.005


def test_weight_of_a_feature_fades_as_comments_come(informed):
    best, worst = (f"user-{number}" for number in (TALENT.argmax(), TALENT.argmin()))
    events = [Event(name, 0.0, name, other={"author": name}) for name in (best, worst)]
    events += [Event(name, age, None, name) for name in (best, worst) for age in np.arange(30.0, 2 * HOUR, 120)]
    corpus = gather(events, ["author"])
    at_post, later = (np.divide(*forecasts(informed, corpus, age, HOUR)[0]) for age in (0, 2 * HOUR))
    assert at_post > 5
    assert 0.8 < later < 1.5


def test_missing_malformed_and_unseen_values_are_unknown(informed):
    odd = [None, {"followers": "many", "pinned": [1], "author": {"id": 3}}, {"followers": math.inf}, {"author": "new"}]
    corpus = gather([Event(str(number), 0.0, str(number), other=other) for number, other in enumerate(odd)], NAMES)
    mean = forecasts(informed, corpus, 0, HOUR)[0]
    assert mean[0] == mean[1] == mean[2] == pytest.approx(mean[3], 0.4)


def test_model_file_keeps_the_features_and_no_name_of_a_user(informed):
    text, test = model_text(informed), threads(50, 3, NAMES)
    assert b"user-" not in text
    assert (forecasts(parse_model(text), test, 0, HOUR)[0] == forecasts(informed, test, 0, HOUR)[0]).all()


def test_effects_that_a_thread_met_hold_nothing_from_after_its_post():
    corpus = threads(1500, 4, ["author"])
    history = learn_effects(corpus, np.arange(len(corpus)), following=True)
    for thread in (400, 900):
        then = type(history)(corpus.until(corpus.start[thread]), history.effects).effects
        assert history.shifts(np.array([thread]), np.zeros(1)) == pytest.approx(
            then.shifts(corpus.features[[thread]]), abs=1e-3
        )


@pytest.mark.parametrize(("name", "noise"), [("num_comments", 3.0), ("popularity", 0.3)])
def test_final_count_offered_as_a_feature_is_called_a_leak(caplog, name, noise):
    rng, events = np.random.default_rng(0), site(600, 5)
    sizes = dict(zip((corpus := gather(events)).ids, corpus.sizes.tolist(), strict=True))
    events = [event._replace(other={name: (1 + sizes[event.thread_id]) * rng.lognormal(0, noise)}) for event in events]
    with caplog.at_level(logging.WARNING):
        fit(gather(events, [name]).cut(DAY))
    assert f"{name} is a likely leak" in caplog.text


def test_new_scale_in_the_last_few_posts_does_not_stretch_a_numbers_range():
    def scored(rng):
        quality = rng.random()
        return {"quality": quality}, math.exp(3 * quality - 1.5)

    corpus = gather(site(400, 3, post=scored), ["quality"]).cut(DAY)
    corpus.features[-5:] *= 100
    [feature] = learn_effects(corpus, np.arange(len(corpus)), following=False).effects.features
    assert feature.has_effect
    assert feature.known(np.array([0.0, 1.0, 50.0])).tolist() == [True, True, False]
