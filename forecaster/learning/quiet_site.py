"""A model for a site that has shown many posts, but too few comments to fit one to."""

from dataclasses import replace

import numpy as np

from forecaster.learning.description import describe_sample
from forecaster.model.base import Moments, Provenance
from forecaster.model.fitted.signals import Signal, Signals
from forecaster.model.fitted.site import SiteModel
from forecaster.model.forecast import forecast
from forecaster.model.modelfile import load_model
from forecaster.threads.corpus import Corpus

FEWEST_THREADS = 50
FEWEST_MISSED = 150.0  # comments that the built-in model expected of them, before their absence means anything
AGES, ROUNDS = 8, 3


def scaled_down(corpus: Corpus) -> SiteModel | None:
    """The built-in model, with as many direct replies as make it expect the comments that these threads got."""
    if len(corpus) < FEWEST_THREADS:
        return None
    model = load_model()
    assert isinstance(model, SiteModel)
    ages = np.unique(np.quantile(corpus.watched, (np.arange(AGES) + 0.5) / AGES, method="lower"))
    comments = int(corpus.sizes.sum())
    provenance = Provenance(describe_sample(corpus), len(corpus), comments, corpus.end)
    seen = comments - int(corpus.cut(0.0).sizes.sum()) + 1
    # The networks answer a change of mass in their own way, so one step does not land on the mark.
    for done in range(ROUNDS):
        post = Moments(np.zeros((1, model.width)), corpus.start[-1:], np.zeros(1))
        expected = (
            len(corpus) * np.interp(corpus.watched, ages, forecast(model, post, ages.tolist(), ()).mean[0]).mean()
        )
        if not done and expected < FEWEST_MISSED:
            return None
        classes = replace(model.classes, mass=model.classes.mass * seen / expected)
        model = SiteModel(
            classes, model.networks, provenance=provenance, heeded=Signals(tuple(map(Signal, corpus.signals)))
        )
    return model
