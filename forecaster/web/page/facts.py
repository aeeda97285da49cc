"""What the page shows of a stored thread, apart from its forecast."""

from typing import Any

import numpy as np

from forecaster.engine.labels import shown
from forecaster.engine.settings import Settings
from forecaster.engine.tracked import Tracked
from forecaster.events.event import THREAD_COUNT


def about(thread_id: str, thread: Tracked, settings: Settings) -> dict[str, Any]:
    labels = shown(thread, settings)
    signals = {name: series.last[1] for name, series in thread.readings.items() if name != THREAD_COUNT}
    return {"thread_id": thread_id, **labels, "start": thread.start, "observed": thread.observed, "signals": signals}


def history(thread: Tracked) -> list[list[float]]:
    """Pairs of an age and the comments by then."""
    if thread.is_polled:
        pairs = (thread.readings[THREAD_COUNT].readings() - [thread.start, 0]).clip(0)
    else:
        comments = thread.comments()
        pairs = np.column_stack([comments[:, 0], thread.implied + comments[:, 2].cumsum()])
    return list(pairs.tolist())


def time_of_reaching(thread: Tracked, comments: int) -> float | None:
    return next((thread.start + age for age, count in history(thread) if count >= comments), None)
