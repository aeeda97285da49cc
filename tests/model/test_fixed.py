import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

from forecaster.common.errors import InputError
from forecaster.model.base import Moments
from forecaster.model.fixed import FixedModel
from forecaster.threads.kinds import UNKNOWN

CASES = json.loads((Path(__file__).parents[1] / "theory" / "cases.json").read_text())
FAMILIES = [
    {"family": "exponential", "rate": 0.01},
    {"family": "exponential_sum", "rates": [0.1, 0.001], "weights": [0.3, 0.7]},
    {"family": "power_law", "beta": 0.4, "c": 5},
    {"family": "lognormal", "median": 100, "sigma": 1.5},
    {"family": "weibull", "shape": 0.6, "scale": 200},
    {"family": "gamma", "shape": 2, "scale": 50},
]
SPEC = {"background": {"family": "constant", "rate": 1}, "kernel": FAMILIES[0], "xi": 0.5}


def moments(model, threads):
    """From pairs of comment ages and the thread's age now."""
    running = np.zeros((len(threads), model.width))
    for values, (ages, _) in zip(running, threads, strict=True):
        for age in ages:
            model.absorb(values, 0.0, age, UNKNOWN, 1)
    groups = [np.column_stack(np.unique(ages, return_counts=True)) for ages, _ in threads] if model.needs_ages else ()
    return Moments(running, np.zeros(len(threads)), np.array([now for _, now in threads], float), groups)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_model_gives_the_reference_answers(case):
    model, expected = FixedModel({field: case[field] for field in SPEC}), case["expected"]
    [(inverter, law)] = model.futures(moments(model, [(case["comments"], case["now"])]), [case["horizon"]])
    levels = np.array([float(level) for level in expected["quantiles_new"]])
    assert inverter.moments(law)[0] == pytest.approx([expected["mean_new"]], rel=1e-6)
    assert inverter.quantiles(law, levels)[0].tolist() == list(expected["quantiles_new"].values())


@pytest.mark.parametrize("kernel", FAMILIES, ids=lambda family: family["family"])
@pytest.mark.parametrize("shape", FAMILIES, ids=lambda family: family["family"])
def test_a_batch_with_late_comments_agrees_with_the_library(kernel, shape):
    model = FixedModel({"background": {**shape, "mass": 6}, "kernel": kernel, "xi": 0.7})
    threads = [([], 0), ([50, 10, 50, 30], 50), ([], 400), ([3, 1e8 - 20, 1e8 - 90], 1e8), ([1], 1e9)]
    horizons = [3600, math.inf]
    for horizon, (inverter, law) in zip(horizons, model.futures(moments(model, threads), horizons), strict=True):
        alone = [model.process.forecast(horizon, ages, now) for ages, now in threads]
        assert inverter.moments(law)[0] == pytest.approx([each.mean() for each in alone], rel=1e-9)
        assert inverter.quantiles(law, np.array([0.9]))[:, 0].tolist() == [each.ppf(0.9) for each in alone]


def test_folding_is_absorbing_up_to_each_mark():
    model = FixedModel({**SPEC, "kernel": FAMILIES[2]})
    folded = model.fold(0.0, np.array([[1, UNKNOWN, 1], [5, UNKNOWN, 2], [9, UNKNOWN, 1]]), np.array([0.5, 5, 20]))
    assert folded == pytest.approx(moments(model, [([], 0), ([1, 5, 5], 5), ([9, 5, 1, 5], 20)]).running)


@pytest.mark.parametrize("kernel", [FAMILIES[0], FAMILIES[3]], ids=lambda family: family["family"])
def test_an_empty_batch_has_no_rows(kernel):
    model = FixedModel({**SPEC, "kernel": kernel})
    for inverter, law in model.futures(moments(model, []), [60, math.inf]):
        assert inverter.quantiles(law, np.array([0.5])).shape == (0, 1)


def test_the_id_follows_the_parameters_and_not_their_spelling():
    respelled = {"xi": 0.5, "kernel": FAMILIES[0], "background": {"rate": 1.0, "family": "constant"}}
    assert FixedModel(SPEC).id == FixedModel(respelled).id != FixedModel({**SPEC, "xi": 0.6}).id


def test_a_sample_has_the_forecast_size_and_parents_that_come_first():
    model = FixedModel(SPEC)
    ages, parents = model.sample(np.random.default_rng(0), 1.7e9, 5000)
    low, high = model.process.forecast(5000).interval(0.9999)
    assert low <= len(ages) <= high
    assert 0 <= ages[0] < ages[-1] <= 5000
    assert (parents < np.arange(len(ages))).all()
    assert (parents == -1).sum() == pytest.approx(5000, abs=300)


@pytest.mark.parametrize(
    ("spec", "field"),
    [
        ([], "a model must be an object"),
        ({**SPEC, "xi": -1}, "xi"),
        ({**SPEC, "xi": True}, "xi"),
        ({**SPEC, "xi": 10**400}, "xi"),
        ({**SPEC, "branching": 1}, "branching"),
        ({"xi": 1, "kernel": FAMILIES[0]}, "background"),
        ({**SPEC, "kernel": "exponential"}, "kernel"),
        ({**SPEC, "kernel": {"family": "constant", "rate": 1}}, "kernel.family"),
        ({**SPEC, "kernel": {**FAMILIES[0], "mass": 1}}, "kernel.mass"),
        ({**SPEC, "kernel": {**FAMILIES[3], "sigma": 0}}, "kernel.sigma"),
        ({**SPEC, "kernel": {**FAMILIES[1], "rates": [[1], 2]}}, "kernel.rates"),
        ({**SPEC, "background": FAMILIES[4]}, "background.mass"),
        ({**SPEC, "background": {"family": "constant", "rate": None}}, "background.rate"),
    ],
)
def test_a_bad_specification_names_its_field(spec, field):
    with pytest.raises(InputError, match=f"^{re.escape(field)}"):
        FixedModel(spec)
