"""Compiling ahead of need. Running this module with `python -m` fills numba's cache, as an image's build does."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from forecaster.alerts.rulefile import Rule
from forecaster.alerts.top import top_count
from forecaster.alerts.watch import Watch
from forecaster.engine.frozen import Frozen
from forecaster.engine.settings import Settings
from forecaster.engine.stored.codec import Codec
from forecaster.events import Event
from forecaster.events.event import SNAPSHOT
from forecaster.learning.online.learner import Learner
from forecaster.model.base import Model, Moments
from forecaster.model.fitted.rhythm import DAY
from forecaster.model.fixed import FixedModel
from forecaster.model.forecast import chance_of_at_least, forecast
from forecaster.model.messages import Layout
from forecaster.model.modelfile import load_model
from forecaster.model.simulate import simulate
from forecaster.threads import ages
from forecaster.threads.gather import gather
from forecaster.threads.kinds import DIRECT, REPLY


def warm_up(model: Model, layout: Layout, rules: Sequence[Rule] = ()) -> None:
    """Run a made-up thread through every path, with a late comment and enough of them to merge.

    A horizon that the model cannot reach is refused here too, before any record is read.
    """
    thread, frozen = Codec(model).unpack(None), Frozen(model)
    for time in (0, 2, 1, *range(3, ages.CAPACITY + 3)):
        thread.count(Event("t", float(time)), model)
    frozen.add(thread, thread.heading("t", thread.newest, "event"))
    frozen.forecast(layout.horizons, layout.probabilities)
    _warm_up_readings(model, layout)
    chance_of_at_least(model, frozen.moments, layout.horizons[0], np.ones(1), floor=0.0)
    for rule in rules:
        list(rule.check(model, frozen.moments, [Watch(thread, b"").check(thread.newest)]))


def _warm_up_readings(model: Model, layout: Layout) -> None:
    thread, frozen = Codec(model).unpack(None), Frozen(model)
    for time in (1.0, 2.0):
        thread.count(Event("t", time, thread_ts=0.0, role=SNAPSHOT, thread_count=1, totals={"votes": time}), model)
    thread.summary("votes")
    frozen.add(thread, thread.heading("t", thread.newest, "event"))
    frozen.forecast(layout.horizons, ())


def build_tables(model: Model, settings: Settings) -> None:
    """Forecast made-up threads of every size and kind, so that the stream finds most of a new model's tables built."""
    running, thread_ages = [], []
    for size, age, reply_share in product([4**power for power in range(7)], [300.0, 20_000.0], [0, 0.3, 0.6, 0.9]):
        groups = min(size, 64)
        times = np.linspace(0, age, groups + 1)[1:]
        is_reply = np.arange(groups) * reply_share % 1 >= 1 - reply_share  # spread evenly
        comments = np.column_stack([times, np.where(is_reply, REPLY, DIRECT), np.full(groups, size / groups)])
        running.append(model.fold(0.0, comments, times[-1:]))
        thread_ages.append(age)
    moments = Moments(np.concatenate(running), np.zeros(len(running)), np.array(thread_ages))
    forecast(model, moments, settings.horizons_under(model), settings.layout.probabilities)
    for share in filter(None, (rule.top for rule in settings.rules)):
        top_count(model, share)


def warm_up_learner() -> None:
    """Fit a small made-up site, with a category among its features."""
    rng, model = np.random.default_rng(0), load_model()
    events = simulate(model, 80, 0, DAY, DAY)
    posts = [event._replace(other={"author": int(rng.integers(5))}) for event in events if event.parent_id is None]
    Learner(model, DAY).look(gather(posts + events, ["author"]))


if __name__ == "__main__":
    warm_up_learner()
    usual = Layout([3600.0], [0.95])
    warm_up(load_model(), usual)
    for kernel in ({"family": "exponential", "rate": 1}, {"family": "gamma", "shape": 2, "scale": 60}):
        background = {"family": "exponential", "rate": 0.001, "mass": 1}
        warm_up(FixedModel({"background": background, "kernel": kernel, "xi": 0.5}), usual)
