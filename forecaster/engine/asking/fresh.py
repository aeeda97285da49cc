"""Stored threads, forecast at the time of asking."""

from collections.abc import Sequence
from typing import NamedTuple

from forecaster.engine.frozen import Frozen
from forecaster.engine.stored.codec import Codec
from forecaster.engine.tracked import Tracked
from forecaster.model.base import Model
from forecaster.model.forecast import Forecasts
from forecaster.model.messages import Heading


class Stored(NamedTuple):
    thread_id: str
    state: bytes
    moment: float  # see `Present.moment_in`


class Fresh(NamedTuple):
    model_id: str
    threads: list[Tracked]
    headings: list[Heading]
    numbers: Forecasts


def forecast_stored(
    model: Model, stored: Sequence[Stored], horizons: Sequence[float], probabilities: Sequence[float]
) -> Fresh:
    """There must be at least one."""
    threads, frozen = freeze(model, stored)
    return Fresh(model.id, threads, frozen.headings, frozen.forecast(horizons, probabilities))


def freeze(model: Model, stored: Sequence[Stored]) -> tuple[list[Tracked], Frozen]:
    codec, frozen, threads = Codec(model), Frozen(model), []
    for thread_id, state, moment in stored:
        thread = codec.unpack(state)
        frozen.add(thread, thread.heading(thread_id, thread.seen_until(moment), "request"))
        threads.append(thread)
    return threads, frozen
