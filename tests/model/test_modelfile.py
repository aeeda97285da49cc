import json
from pathlib import Path

import numpy as np
import pytest

from forecaster.common.errors import InputError
from forecaster.model.base import Moments
from forecaster.model.forecast import forecast
from forecaster.model.modelfile import load_model, model_text, parse_model, save_model


def test_saved_model_opens_as_the_same_model(model, tmp_path):
    save_model(model, tmp_path / "model.json")
    assert load_model(tmp_path / "model.json").id == model.id
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: content.update(version=5), "version 5"),
        (lambda content: content.pop("classes"), "classes.share is missing"),
        (lambda content: content["classes"]["kernels"].pop(), "classes.kernels must be"),
        (lambda content: content["classes"]["edges"].reverse(), "classes.edges must be ascending"),
        (lambda content: content["classes"]["mass"].__setitem__(0, -1), "classes.mass must be positive"),
        (lambda content: content["networks"][0]["hidden"].pop(), r"networks\[0\].hidden must be"),
        (lambda content: content["networks"][0].update(trusted=[[999, 1]]), "names an input past"),
        (lambda content: content["networks"][0].pop("inputs"), r"networks\[0\].inputs is missing"),
        (lambda content: content["networks"][0]["inputs"].pop(), r"networks\[0\].low must be"),
        (lambda content: content["networks"][0]["inputs"].append("size"), "inputs must be names, with none repeated"),
        (lambda content: content["networks"][0]["inputs"].append([]), "inputs must be names"),
        (lambda content: content["networks"][0]["inputs"].append("made_up"), "input 'made_up', .* upgrade forecaster"),
        (lambda content: content["networks"][0]["inputs"].append("class_weight_5"), "input 'class_weight_5'"),
        (lambda content: content.update(version=3) or content["networks"][0].update(low=[0] * 70), "low must be"),
        (lambda content: content["effects"].update(features=[{"keys": [1]}]), r"features\[0\].kind is missing"),
    ],
)
def test_damaged_model_is_refused_by_field(model, tmp_path, damage, cause):
    content = json.loads(model_text(model))
    damage(content)
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / "model.json")


def test_version_1_file_keeps_giving_the_forecasts_it_gave_when_written():
    model, start, age = load_model(Path(__file__).with_name("version1.json")), np.array([1.7e9]), np.array([1200.0])
    running = model.fold(start[0], np.array([[60.0, 1, 1], [300, 2, 1], [900, 0, 1]]), age)
    result = forecast(model, Moments(running, start, age), [3600.0, 604800.0], [0.5, 0.975])
    assert result.mean[0] == pytest.approx([2.6767, 36.8582], 1e-4)
    assert result.quantiles[0].tolist() == [[0, 29], [0, 389]]


def test_model_of_any_kind_keeps_its_id_through_its_text(fitted, fixed_model):
    for model in (fitted, load_model(fixed_model), load_model(Path(__file__).with_name("version1.json"))):
        assert parse_model(model_text(model)).id == model.id
