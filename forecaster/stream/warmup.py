"""Compiling ahead of need. `python -m forecaster.stream.warmup` fills numba's cache, as an image's build does."""

from collections.abc import Sequence

import numpy as np

from forecaster.alerts.rulefile import Rule
from forecaster.events import Event
from forecaster.messages import Layout
from forecaster.model import ages
from forecaster.model.base import Model
from forecaster.model.fixed import FixedModel
from forecaster.model.forecast import Snapshots, forecast
from forecaster.model.modelfile import load_model
from forecaster.stream.redis.state import Codec


def warm_up(model: Model, layout: Layout, rules: Sequence[Rule] = ()) -> None:
    """Run a made-up thread through every path, with a late comment and enough of them to merge.

    A horizon that the model cannot reach is refused here too, before any record is read.
    """
    thread, snapshots = Codec(model).unpack(None), Snapshots(model)
    for time in (0, 2, 1, *range(3, ages.CAPACITY + 3)):
        thread.add(Event("t", float(time)), model)
    snapshots.add(thread, thread.heading("t", thread.newest, "event"))
    forecast(model, snapshots.moments(), layout.horizons, layout.probabilities)
    for rule in rules:
        list(rule.check(model, snapshots.moments(), np.zeros(1), [{}]))


if __name__ == "__main__":
    usual = Layout([3600.0], [0.95])
    warm_up(load_model(), usual)
    for kernel in ({"family": "exponential", "rate": 1}, {"family": "gamma", "shape": 2, "scale": 60}):
        background = {"family": "exponential", "rate": 0.001, "mass": 1}
        warm_up(FixedModel({"background": background, "kernel": kernel, "xi": 0.5}), usual)
