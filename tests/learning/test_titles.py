import json
import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import forecaster
from forecaster.common.errors import InputError
from forecaster.events import Event, encode
from forecaster.events.event import DELETES
from forecaster.events.features import feature_value
from forecaster.events.title_words import title_words
from forecaster.learning.description import leaks
from forecaster.learning.fit import fit, usable
from forecaster.learning.incidents.detection import screen
from forecaster.learning.incidents.findings import Findings
from forecaster.learning.online.contest import ADOPTED
from forecaster.learning.online.learner import Learner
from forecaster.learning.regression import History, learn_effects
from forecaster.model.modelfile import load_model, model_text, parse_model
from forecaster.threads.gather import gather
from tests.sites import DAY, HOUR, site

# For each way of writing: what parts words, one that draws comments, one that does not, and letters for the others.
SCRIPTS = {
    "english": (" ", "scandal", "minutes", "abcdefghijklmnop"),
    "chinese": ("", "丑闻", "纪要", "的一是在不了有和人这中大为上个国我以要他"),
    "thai": ("", "อื้อฉาว", "รายงาน", "กขคงจชดตทนบปพมยรลวสห"),
}


def post(rng, script="english", effect=0.9):
    space, lively, dull, letters = SCRIPTS[script]
    is_lively = rng.random() < 0.5
    words = ["".join(rng.choice(list(letters), 3)) for _ in range(4)]
    words.insert(rng.integers(5), lively if is_lively else dull)
    return {"title": space.join(words)}, math.exp(effect if is_lively else -effect)


@cache
def titled(script="english"):
    return site(900, 1, 30, mass=3, shape=3, post=partial(post, script=script))


def threads(events):
    return usable(gather(events, ["title"]).cut(DAY))


def learned(corpus):
    return learn_effects(corpus, np.arange(len(corpus)), following=False).effects.features[0]


def effects(feature, *titles):
    values = np.array([feature_value("title", title) for title in titles])
    return feature.effect(values, list(map(title_words, titles)))[:, 0]


def with_flood(events, count, comments):
    """Posts with one title within three days, each with so many comments."""
    rng, flood = np.random.default_rng(0), []
    for number, time in enumerate(np.linspace(12 * DAY, 15 * DAY, count).tolist()):
        name = f"copy{number}"
        flood.append(Event(name, time, name, other={"title": "Win a prize now"}))
        flood += [Event(name, time + age, None, name) for age in rng.exponential(2 * HOUR, comments).tolist()]
    return events + flood


@pytest.fixture(scope="module")
def reader():
    """A model that reads titles."""
    return fit(threads(titled()))


@pytest.mark.parametrize("script", SCRIPTS)
def test_planted_word_is_found_in_titles_never_seen_and_a_missing_title_has_no_effect(script):
    feature, rng = learned(threads(titled(script))), np.random.default_rng(9)
    fields, factors = zip(*(post(rng, script) for _ in range(200)), strict=True)
    assert feature.kind == "words"
    assert np.corrcoef(effects(feature, *(one["title"] for one in fields)), factors)[0, 1] > 0.9
    assert effects(feature, None, "", " ").tolist() == [0, 0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_titles_that_say_nothing_get_no_effect_even_while_the_sites_level_drifts(seed):
    def keep(times):
        return np.where(times // (10 * DAY) == 1, 1, 0.2)

    events = site(900, seed, 30, mass=12, shape=6, xi=0.1, post=partial(post, effect=0), keep=keep)
    feature = learned(threads(events))
    assert (feature.has_effect, feature.gain) == (False, 0)


def test_effect_at_a_post_holds_nothing_from_after_it():
    corpus = threads(titled())
    history = learn_effects(corpus, np.arange(len(corpus)), following=True)
    for thread in (300, 700):
        then = History(corpus.until(corpus.start[thread]), history.effects).effects
        expected = then.shifts(corpus.features[[thread]], corpus.words_of([thread]))
        assert history.shifts(np.array([thread]), np.zeros(1)) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("comments", [0, 3, 30])
def test_flood_of_one_title_leaves_the_other_words_their_effect_and_the_gain_a_share(comments):
    flooded = learned(threads(with_flood(titled(), 2000, comments)))
    assert flooded.kind == "words"
    assert np.subtract(*effects(flooded, "abc scandal def", "abc minutes def")) > 0.7
    assert 0.2 < flooded.gain < 0.7


def test_run_of_one_title_is_no_incident():
    def retitled(event):
        in_run = event.other and 12 * DAY < event.ts < 15 * DAY
        return event._replace(other={"title": "Match thread"}) if in_run else event

    assert screen(threads(list(map(retitled, titled()))), following=True) == Findings()


def test_deleted_posts_title_is_not_learned_from():
    lively = [event.thread_id for event in titled() if event.other and "scandal" in event.other["title"]]
    corpus = threads([*titled(), *(Event(name, 30 * DAY, role=DELETES) for name in lively)])
    assert not learned(corpus).has_effect


def test_column_of_numbers_named_title_is_still_a_number():
    def rated(rng):
        return {"title": (rating := rng.normal())}, math.exp(rating)

    assert learned(threads(site(600, 2, 20, post=rated))).kind == "number"


def test_labels_in_a_sample_from_an_earlier_release_which_has_no_words_are_a_category():
    def labelled(rng):
        return ({"title": "Editor"}, 3) if rng.random() < 0.5 else ({"title": "Intern"}, 0.3)

    corpus = threads(site(400, 3, post=labelled))
    feature = learned(replace(corpus, titles=np.full(len(corpus), b"", object)))
    assert (feature.kind, feature.has_effect) == ("category", True)


def test_title_that_a_model_file_knows_as_a_category_stays_one(model):
    def labelled(rng):
        return ({"label": "Senior editor"}, 3) if rng.random() < 0.5 else ({"label": "Junior editor"}, 0.3)

    corpus = gather(site(400, 3, post=labelled), ["label"]).cut(DAY)
    content = json.loads(model_text(model.with_effects(learn_effects(corpus, np.arange(400), False).effects)))
    [stored] = content["effects"]["features"]
    stored["name"] = "title"
    del stored["words"], stored["spread"]  # which version 2 lacks
    [feature] = parse_model(json.dumps(content).encode()).effects.features

    senior, junior, similar, unrelated = effects(feature, "Senior editor", "Junior editor", "senior editor", "Cook")
    assert (feature.kind, senior - junior > 1, similar) == ("category", True, unrelated)


def test_model_file_keeps_the_effects_and_no_word(reader):
    text = model_text(reader)
    opened = parse_model(text)
    assert (opened.id, b"scandal" in text) == (reader.id, False)
    assert effects(opened.effects.features[0], "a scandal") == effects(reader.effects.features[0], "a scandal") > 0


@pytest.mark.parametrize("damage", [{"steps": "eJwDAAAAAAE="}, {"steps": "?"}, {"steps": 3}, {"prior": 0}])
def test_damaged_words_are_refused_by_field(reader, damage):
    content = json.loads(model_text(reader))
    content["effects"]["features"][0]["words"] |= damage
    with pytest.raises(InputError, match=rf"features\[0\].words.{min(damage)}"):
        parse_model(json.dumps(content).encode())


@pytest.mark.parametrize("name", ["low", "high", "hidden", "output", "discount"])
def test_network_whose_sums_would_overflow_is_refused_by_field(reader, name):
    content = json.loads(model_text(reader))
    network = content["networks"][1]
    network[name] = np.full(np.shape(network[name]), 1e308).tolist()
    with pytest.raises(InputError, match=rf"networks\[1\].{name} must be within"):
        parse_model(json.dumps(content).encode())


def test_title_that_gives_the_outcome_away_is_called_a_leak(reader):
    feature = replace(reader.effects.features[0], gain=0.6)
    [warning] = leaks(reader.with_effects(replace(reader.effects, features=(feature,))))
    assert "If titles were edited" in warning


def test_python_forecast_reads_the_title(reader):
    def mean(**features):
        return forecaster.Model(reader).forecast("6h", start=0, features=features).mean()

    assert mean(title="abc scandal def") > mean(title="") == mean() > mean(title="abc minutes def")


def test_backtest_says_how_much_worse_the_forecasts_are_without_the_title():
    records = [json.loads(encode(event)) for event in titled()]
    [feature] = forecaster.backtest(records, "1d", "title", age=0, horizons="6h").results["features"]
    assert (feature["name"], feature["type"], feature["gain"] > 0.1) == ("title", "words", True)


def test_learner_adopts_a_model_that_reads_titles_and_updates_the_words_between_fits():
    corpus, learner = gather(titled(), ["title"]), Learner(load_model(), DAY)
    assert learner.look(corpus.until(20 * DAY)).outcome == ADOPTED
    [adopted] = learner.model.effects.features
    assert learner.look(corpus.until(22 * DAY)) is None
    [updated] = learner.model.effects.features
    assert updated.words.checksum != adopted.words.checksum
    assert np.subtract(*effects(updated, "abc scandal def", "abc minutes def")) > 1
