from dataclasses import replace

import numpy as np
import pytest

from forecaster.events import Event
from forecaster.events.event import DELETES
from forecaster.events.title_words import HASHES, title_words
from forecaster.model.fitted.effects import WORDS, Feature
from forecaster.model.fitted.word_effects import WordEffects
from forecaster.model.modelfile import save_model
from forecaster.redis.sampled import read_sample
from forecaster.threads.gather import gather
from tests.rig import T0, until
from tests.sites import HOUR, forecasts

LONG = " ".join(f"scandal{number}" for number in range(5000))
TITLES = {"short": "A scandal", "unspaced": "大丑闻", "empty": "", "missing": None, "long": LONG}
POSTS = [Event(name, T0 + number, name, other={"title": title}) for number, (name, title) in enumerate(TITLES.items())]


def sample(rig):
    until(lambda: rig.store.clocks(1, "complete")[0] >= POSTS[-1].ts)
    return read_sample(rig.store, rig.store.clocks(1, "complete"), ["title"])


def test_worker_forecasts_from_a_title_as_predict_does(rig, model, rng, tmp_path):
    words = WordEffects.rounded(rng.normal(0, 0.5, (HASHES, 2)), 1.0)
    reader = model.with_effects(
        replace(model.effects, features=(Feature("title", WORDS, weights=np.eye(2), words=words),))
    )
    save_model(reader, tmp_path / "model.json")
    rig.send(POSTS)
    rig.worker("--model", tmp_path / "model.json", "--horizons", "1h")
    served = [message["horizons"][0]["mean"] for message in rig.forecasts("event", len(POSTS))]
    assert served == pytest.approx(forecasts(reader, gather(POSTS, ["title"]), 0, HOUR)[0], rel=1e-3)
    assert len(set(np.round(served, 2))) == 4  # only the empty and the missing title are alike


def test_state_and_sample_hold_a_bounded_number_of_hashes_and_no_text(rig):
    rig.send(POSTS)
    rig.worker("--features", "title")
    rig.wait_for(len(POSTS))
    states = rig.states()
    assert len(states["long"]) - len(states["missing"]) < 280
    assert [name for name, state in states.items() if b"scandal" in state or "丑闻".encode() in state] == []
    assert sample(rig).titles.tolist() == list(map(title_words, TITLES.values()))


def test_deletion_erases_the_hashes(rig):
    rig.send([*POSTS, Event("short", T0 + 9, role=DELETES)])
    rig.worker("--features", "title")
    rig.wait_for(len(POSTS) + 1)
    assert title_words(TITLES["short"]) not in rig.states()["short"]


def test_title_that_is_only_shown_is_not_hashed_into_words(rig):
    rig.send(POSTS)
    rig.worker("--titles")
    rig.wait_for(len(POSTS))
    assert not any(sample(rig).titles)
