"""The reference cases: each was solved on a graded mesh and checked against a direct simulation."""

import json
from pathlib import Path

import pytest

from forecaster.theory import Hawkes

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_forecast_matches_the_reference(case):
    process = Hawkes.from_spec({field: case[field] for field in ("background", "kernel", "xi")})
    new, expected = process.forecast(case["horizon"], case["comments"], case["now"]), case["expected"]
    cdf, quantiles = expected["cdf_new"], expected["quantiles_new"]
    assert new.mean() == pytest.approx(expected["mean_new"], rel=1e-6)
    assert new.p_no_new() == pytest.approx(expected["p_no_new"], rel=1e-6)
    assert new.cdf([int(count) for count in cdf]) == pytest.approx(list(cdf.values()), abs=1e-5)
    assert new.ppf([float(level) for level in quantiles]).tolist() == list(quantiles.values())
