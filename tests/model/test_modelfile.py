import json

import pytest

from forecaster.errors import InputError
from forecaster.model.modelfile import DEFAULT, load_model, save_model


def test_saved_model_opens_as_the_same_model(model, tmp_path):
    save_model(model, tmp_path / "model.json", "about")
    assert load_model(tmp_path / "model.json").id == model.id
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: content.update(version=2), "version 2"),
        (lambda content: content.pop("classes"), "classes.share is missing"),
        (lambda content: content["classes"]["kernels"].pop(), "classes.kernels must be"),
        (lambda content: content["classes"]["edges"].reverse(), "classes.edges must be ascending"),
        (lambda content: content["classes"]["mass"].__setitem__(0, -1), "classes.mass must be positive"),
        (lambda content: content["calibration"]["hidden"].pop(), "calibration.hidden must be"),
    ],
)
def test_damaged_model_is_refused_by_field(tmp_path, damage, cause):
    content = json.loads(DEFAULT.read_text())
    damage(content)
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / "model.json")
