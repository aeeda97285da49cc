"""One thread's forecast as the service makes it, and as a file gives it."""

import numpy as np
import pytest

from forecaster.engine.frozen import Frozen
from forecaster.engine.stored.codec import Codec
from forecaster.model.forecast import forecast
from forecaster.model.predict import moments_at
from forecaster.threads.gather import gather


def streamed(model, events):
    """Stored and read again after each event."""
    codec = Codec(model)
    thread = codec.unpack(None)
    for event in events:
        thread.count(event, model)
        thread = codec.unpack(codec.pack(thread))
    return thread


def live_mean(model, thread):
    frozen = Frozen(model)
    frozen.add(thread, thread.heading("a", thread.newest, "event"))
    return frozen.forecast([3600.0], [0.5]).mean[0, 0]


def from_file(model, events, age=None):
    """The expected new comments and the observed ones, by default as of the last event."""
    corpus = gather(events)
    [(_, moments, observed)] = moments_at(
        model, corpus, np.array([0]), corpus.watched if age is None else np.array([age])
    )
    return forecast(model, moments, [3600.0], [0.5]).mean[0, 0], observed[0]


def agreed(model, events):
    """The thread and its expected new comments, which must be the same both ways."""
    thread = streamed(model, events)
    mean = live_mean(model, thread)
    assert from_file(model, events) == (pytest.approx(mean, 1e-6), thread.observed)
    return thread, mean
