"""A model file means the same, and has the same ids, however a release lays out the networks' inputs."""

import gzip
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import forecaster
from forecaster.model.base import Moments
from forecaster.model.fitted.network_inputs import input_names
from forecaster.model.modelfile import DEFAULT, model_text, parse_model

TESTS = Path(__file__).parents[2]
# The id, the fit's id and the filter's, as the release that wrote each file gave them.
RELEASED = {
    "0.1.0/model.json.gz": ["32c79246abb0", "32c79246abb0", "32c79246abb0"],
    "0.2.0/model.json.gz": ["3371d079f896", "1961f019d026", "662bdc1342ca"],
    "0.2.0/learning/recorded.json.gz": ["2c95c74948cb", "bb5ad99abae0", "636a61222f4b"],
    "0.3.0/model.json.gz": ["c5b39893400e", "a3baf228b8fb", "662bdc1342ca"],
    "0.3.0/learning/recorded.json.gz": ["9c45d163d871", "f7fc1e805cbc", "cb357e5af58d"],
}
# A later release: it has a new input in the first column, and two old ones have changed places.
LATER_RELEASE = {
    "\nBRANCHING, SPREAD, ": '\n[MADE_UP] = _columns("made_up")\nBRANCHING, SPREAD, ',
    'AGE, SIZE, SMALLNESS, FIRST_AGE = _columns("age", "size",': (
        'SIZE, AGE, SMALLNESS, FIRST_AGE = _columns("size", "age",'
    ),
    "        own[ERA] = ": "        own[MADE_UP] = 7.0\n        own[ERA] = ",
}


def released(name):
    content = json.loads(gzip.decompress((TESTS / "releases" / name).read_bytes()))
    return content.get("model", content)


def opened(content):
    return parse_model(json.dumps(content).encode())


def rewritten(content):
    return json.loads(model_text(opened(content)))


def ids(model):
    return [model.id, model.fit_id, model.filter_id]


def futures(model):
    """All the numbers that the forecasts of one thread at three ages follow from."""
    start, ages = 1.7e9, np.array([100.0, 1200.0, 40_000.0])
    running = model.fold(start, np.array([[60.0, 1, 1], [300, 2, 1], [900, 0, 1], [5000, 2, 30]]), ages)
    shifts = np.tile([0.1, -0.2, 0.3, -0.4, 0.5], (3, 1))
    [(_, mixture)] = model.futures(Moments(running, np.full(3, start), ages, shifts=shifts), [86400.0])
    return np.concatenate([part.ravel() for part in mixture]).tolist()


def describe(content):
    model = opened(content)
    return {"ids": ids(model), "futures": futures(model), "rewritten": rewritten(content)}


def with_inputs(content, names):
    """A file of version 4 whose last network lists only these of its inputs, in this order."""
    content = rewritten(content)
    network = content["networks"][-1]
    places = [network["inputs"].index(name) for name in names]
    network["trusted"] = [[places.index(place), limit] for place, limit in network["trusted"] if place in places]
    network["hidden"] = [network["hidden"][place] for place in (*places, -1)]
    network |= {part: [network[part][place] for place in places] for part in ("inputs", "low", "high")}
    return content


@pytest.mark.parametrize("name", RELEASED)
def test_released_file_keeps_its_ids_and_forecasts_when_it_is_written_again(name):
    model, again = opened(released(name)), opened(rewritten(released(name)))
    assert ids(model) == ids(again) == RELEASED[name]
    assert futures(model) == futures(again)


def test_built_in_model_keeps_its_ids(model):
    assert ids(model) == ["bb8ed2b89d3f", "8742ecab905a", "14ffaaf5e238"]


def test_no_two_columns_share_a_name():
    assert len(set(input_names(5))) == len(input_names(5))


def test_input_that_a_network_does_not_list_gets_no_weight():
    whole = rewritten(released("0.3.0/model.json.gz"))
    network, before = whole["networks"][-1], futures(opened(whole))
    without = with_inputs(whole, [name for name in reversed(network["inputs"]) if name != "smallness"])
    network["hidden"][network["inputs"].index("smallness")] = [0.0] * len(network["hidden"][0])
    assert futures(opened(without)) == pytest.approx(futures(opened(whole)), rel=1e-9)
    assert futures(opened(without)) != pytest.approx(before, rel=1e-9)


def test_same_weights_on_other_inputs_are_another_fit_whose_id_survives_its_text():
    content = rewritten(released("0.3.0/model.json.gz"))
    content["networks"][-1]["inputs"].reverse()
    assert ids(opened(content)) == ids(opened(rewritten(content))) == ["8db8971784ac", "98c400f4752f", "662bdc1342ca"]


def test_release_that_adds_and_moves_inputs_gives_every_file_the_same_ids_and_forecasts(tmp_path):
    package = shutil.copytree(Path(forecaster.__file__).parent, tmp_path / "forecaster")
    # Compiled code holds the columns' numbers, and numba notices a change only in a function's own file.
    shutil.rmtree(package / "model/fitted/__pycache__", ignore_errors=True)
    source = package / "model/fitted/network_inputs.py"
    for old, new in LATER_RELEASE.items():
        assert source.read_text().count(old) == 1
        source.write_text(source.read_text().replace(old, new))
    files = [json.loads(DEFAULT.read_text()), *map(released, RELEASED)]
    files += [*map(rewritten, files), with_inputs(files[-1], ["class_weight_1", "size", "spread", "age"])]

    # A script's own folder comes first on its path, so this one imports the changed package.
    script = shutil.copy(__file__, tmp_path)
    later = json.loads(subprocess.check_output([sys.executable, script], input=json.dumps(files).encode()))
    assert later["names"][0] == "made_up"
    assert later["names"].index("size") < later["names"].index("age")
    assert later["files"] == list(map(describe, files))


if __name__ == "__main__":
    json.dump({"names": input_names(0), "files": list(map(describe, json.load(sys.stdin)))}, sys.stdout)
