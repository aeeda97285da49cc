"""What `/threads` and `Stream.forecast` say of stored threads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import orjson

from forecaster.engine.asking.explanation import explanation
from forecaster.engine.asking.fresh import Stored, freeze
from forecaster.engine.tracked import Tracked
from forecaster.model.base import Model
from forecaster.model.forecast import chance_of_at_least
from forecaster.model.messages import Layout

LEAST_CHANCE = 1e-6  # under which zero may be given


class Wanted(NamedTuple):
    layout: Layout
    at_least: int | None = None  # comments in all, whose chance is wanted
    explain: bool = False


def answers(model: Model, stored: Sequence[Stored], wanted: Wanted) -> list[tuple[Tracked, bytes]]:
    """Each thread, and its message. There must be at least one."""
    (threads, frozen), layout = freeze(model, stored), wanted.layout
    messages = layout.render(model.id, frozen.headings, *frozen.forecast(layout.horizons, layout.probabilities))
    if wanted.at_least is None and not wanted.explain:
        return list(zip(threads, messages, strict=True))
    contents = list(map(orjson.loads, messages))
    if wanted.at_least is not None:
        needed = np.array([max(wanted.at_least - heading.observed, 0.0) for heading in frozen.headings])
        is_closed = np.array([heading.closed for heading in frozen.headings])
        for column, horizon in enumerate(layout.horizons):
            chances = chance_of_at_least(model, frozen.moments, horizon, needed, LEAST_CHANCE).clip(0, 1)
            for content, chance in zip(contents, np.where(is_closed, needed == 0, chances).tolist(), strict=True):
                content["horizons"][column]["p_at_least"] = round(chance, 9)
    for row, (content, thread) in enumerate(zip(contents, threads, strict=True) if wanted.explain else ()):
        content["explanation"] = explanation(model, thread, frozen.moments.take(np.array([row])), layout.horizons[0])
    return list(zip(threads, map(orjson.dumps, contents), strict=True))
