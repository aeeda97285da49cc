import numpy as np
import pytest

from forecaster.model.corpus import gather
from forecaster.model.modelfile import load_model
from forecaster.model.simulate import simulate


@pytest.fixture(scope="session")
def model():
    return load_model()


@pytest.fixture(scope="session")
def corpus(model):
    return gather(simulate(model, 200, 11, 86400, 86400))


@pytest.fixture
def rng():
    return np.random.default_rng(0)
