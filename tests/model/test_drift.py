import json

import numpy as np
import pytest

import forecaster
from forecaster.events import Event
from forecaster.events.features import feature_value
from forecaster.learning.fit import fit
from forecaster.model.asked import at_ages
from forecaster.model.messages import Layout
from forecaster.model.modelfile import model_text, parse_model, save_model
from forecaster.model.predict import always, predict
from forecaster.threads.gather import gather
from tests.messy import as_dicts
from tests.rig import T0, until
from tests.sites import DAY, HOUR, site


def post(rng):
    quality, section = rng.random(), int(rng.integers(3))
    return {"quality": quality, "section": f"s{section}"}, np.exp(3 * quality - 1.85) * 2.0 ** (section - 1)


@pytest.fixture(scope="module")
def pinned():
    return parse_model(model_text(fit(gather(site(300, 1, post=post), ["quality", "section"]).cut(DAY))))


def posts(changes, count=150, since=60):
    rng = np.random.default_rng(2)
    fields = [post(rng)[0] for _ in range(count)]
    for one in fields[since:]:
        one |= {name: change(one[name]) for name, change in changes.items()}
    return [Event(f"t{n}", T0 + 600 * n, f"t{n}", other=one) for n, one in enumerate(fields)]


def means(model, events):
    messages = predict(always(model), at_ages(gather(events, model.features), [0.0]), Layout([HOUR], []))
    return [json.loads(message)["horizons"][0]["mean"] for message in messages]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("quality", lambda value: 100 * value),
        ("quality", lambda value: value / 100),
        ("quality", lambda value: -value),
        ("quality", lambda _: 1),
        ("section", lambda _: "s2"),
    ],
)
def test_feature_that_has_left_its_range_counts_as_unknown_with_one_warning(pinned, name, change, caplog):
    usual, unknown = means(pinned, posts({})), means(pinned, posts({name: lambda _: None}))
    assert caplog.messages == []
    changed = means(pinned, posts({name: change}))
    assert changed[:60] == usual[:60]
    assert changed[95:] == unknown[95:] != usual[95:]
    assert [message.split()[:4] for message in caplog.messages] == [["warning:", "the", "feature", name]]


def test_one_value_far_out_of_range_is_unknown_and_one_just_past_it_is_not(pinned):
    def mean(quality):
        return means(pinned, [Event("t", T0, "t", other={"quality": quality})])

    assert mean(85) == mean(None) < mean(1.2) == mean(1)


def test_file_of_one_section_keeps_that_sections_effect(pinned):
    one, none = (means(pinned, posts({"section": lambda _, value=value: value}, since=0)) for value in ("s2", None))
    assert sum(one[100:]) > 1.3 * sum(none[100:])


def test_pinned_worker_ignores_the_feature_while_it_is_out_and_says_so(pinned, rig, tmp_path):
    save_model(pinned, path := tmp_path / "model.json")
    worker = rig.process("--model", path, "--horizons", "1h", "--first-tick", "1d")
    changed, usual = posts({"quality": lambda value: value / 100}, 200), posts({}, 200)

    def out_of_range():
        return worker.json("/models")["in_use"]["out_of_range"], worker.metric("feature_out_of_range")

    def published(event):
        rig.send([event])
        return until(lambda: rig.newest().get(event.thread_id))["horizons"][0]["mean"]

    rig.send(changed[:100])
    until(lambda: out_of_range() == (["quality"], 1))
    assert published(changed[100]) == pytest.approx(means(pinned, posts({"quality": lambda _: None}))[100])
    rig.send(usual[101:150])
    until(lambda: out_of_range() == ([], 0))
    assert published(usual[150]) == pytest.approx(means(pinned, usual)[150])
    assert worker.output().count("the feature quality has left") == 1


def test_restarted_worker_and_resumed_stream_still_know_that_a_category_is_stuck(pinned, rig, tmp_path):
    save_model(pinned, path := tmp_path / "model.json")
    events, stream = posts({"section": lambda _: "s2"}, 200), forecaster.Stream(path)
    first = rig.worker("--model", path)
    for done in range(10, 121, 10):
        rig.send(events[done - 10 : done])
        rig.wait_for(done)
        stream.update(as_dicts(events[done - 10 : done]))
    until(lambda: first.metric("feature_out_of_range", feature="section") == 1)
    until(
        lambda: (
            set(json.loads(rig.redis.get(rig.key("drift", "learner")))["drift"]["features"]["section"][0])
            == {feature_value("section", "s2")}
        )
    )
    first.stop()
    rig.worker("--model", path)
    rig.send(events[120:121])
    [resumed] = forecaster.Stream.loads(stream.dumps()).update(as_dicts(events[120:121])).forecasts[:1]
    served = until(lambda: rig.newest().get(events[120].thread_id))
    unknown = means(pinned, posts({"section": lambda _: None}))[120]
    assert [one["horizons"][0]["mean"] for one in (served, resumed)] == pytest.approx([unknown] * 2)
