import gzip
from dataclasses import replace

import numpy as np
import pytest

from forecaster.alerts.top import top_count
from forecaster.learning.fit import fit
from forecaster.model.fitted.rhythm import DAY
from forecaster.model.fixed import FixedModel
from forecaster.model.modelfile import parse_model
from forecaster.threads.gather import gather
from tests.releases.record import PROCESS
from tests.releases.test_releases import RELEASES
from tests.rig import T0, thread


def share_reaching(count, model, rng, until=1e9):
    return np.mean([len(model.sample(rng, T0, until)[0]) >= count for _ in range(2000)])


@pytest.mark.parametrize(
    "kernel", [{"family": "exponential", "rate": 0.001}, {"family": "gamma", "shape": 2, "scale": 60}]
)
def test_count_of_fixed_parameters_is_what_that_share_of_simulated_threads_reach(kernel, rng):
    model = FixedModel(PROCESS | {"kernel": kernel})
    assert 0.07 < share_reaching(top_count(model, 0.1), model, rng) < 0.115


def test_threads_that_may_never_end_are_measured_after_a_day(rng):
    model = FixedModel(PROCESS | {"kernel": {"family": "exponential", "rate": 1e-5}, "xi": 1.2})
    assert 0.07 < share_reaching(top_count(model, 0.1), model, rng, DAY) < 0.115


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_model_file_of_a_release_gives_the_count_of_the_site_that_it_was_fitted_on(release, rng):
    model = parse_model(gzip.decompress((release / "model.json.gz").read_bytes()))
    process, sizes = FixedModel(PROCESS), []
    for start in rng.uniform(0, DAY, 2000):  # thinned at night, as that site was
        times = start + process.sample(rng, start, DAY)[0]
        sizes.append((rng.random(len(times)) < 0.6 + 0.4 * np.sin(2 * np.pi * times / DAY)).sum())
    assert top_count(model, 0.03) == pytest.approx(np.quantile(sizes, 0.97), rel=0.25)


def test_count_follows_the_level_of_the_site(model):
    levels = [model.with_effects(replace(model.effects, level=np.array([one, one, 0]))) for one in (-1.0, 0.0, 1.0)]
    low, usual, high = (top_count(one, 0.03) for one in levels)
    assert 1.3 * low < usual < high / 1.3


def test_count_takes_in_the_spread_that_a_feature_explains(rng):
    events = []
    for number, promise in enumerate(rng.normal(size=400).tolist()):
        ages = np.sort(rng.exponential(7200, rng.poisson(5 * np.exp(0.8 * promise))))
        post, *comments = thread(f"t{number}", ages, T0 + 6000 * number)
        events += [post._replace(other={"promise": promise}), *comments]
    corpus = gather(events, ["promise"]).cut(DAY)
    assert top_count(fit(corpus), 0.03) == pytest.approx(np.quantile(corpus.sizes, 0.97), rel=0.3)


def test_count_allows_for_growth_when_the_model_has_seen_only_young_threads(corpus):
    young, whole = corpus.cut(2 * 3600), corpus.cut(DAY)
    too_low, right = np.quantile(young.sizes, 0.9), np.quantile(whole.sizes, 0.9)
    count = top_count(fit(young), 0.1)
    assert abs(np.log(count / right)) < abs(np.log(count / too_low))
