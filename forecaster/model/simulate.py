"""Simulated threads as events."""

import numpy as np

from forecaster.events import Event
from forecaster.model.base import Model

EPOCH = 1_700_000_000.0  # fixed, so that a seed always gives the same events; past, so that `serve` accepts them


def simulate(model: Model, threads: int, seed: int, span: float, max_age: float) -> list[Event]:
    """Threads posted at random over `span` seconds, each followed to `max_age`, in time order."""
    rng = np.random.default_rng(seed)
    events = []
    for number, start in enumerate(np.sort(EPOCH + span * rng.random(threads)).round(3).tolist(), 1):
        name = f"t{number}"
        events.append(Event(name, start, name))
        ages, parents = model.sample(rng, start, max_age)
        for index, (age, parent) in enumerate(zip(ages.tolist(), parents.tolist(), strict=True)):
            events.append(Event(name, start + age, f"{name}c{index}", name if parent < 0 else f"{name}c{parent}"))
    return sorted(events, key=lambda event: event.ts)
