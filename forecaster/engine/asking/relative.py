"""All sections in one ranking, with each thread measured against what is usual in its own."""

import heapq
from collections.abc import Callable
from functools import cache
from typing import Any

from forecaster.alerts.top import top_count
from forecaster.common.errors import InputError
from forecaster.engine.asking.ranking import Forecaster, Question, Search
from forecaster.engine.asking.reader import Ranked, Reader
from forecaster.engine.settings import Settings
from forecaster.engine.time.present import Present
from forecaster.engine.tracked import Tracked
from forecaster.events.features import feature_value
from forecaster.model.base import Model
from forecaster.model.messages import Heading

LARGE = 0.1  # the yardstick is the size that this share of a section's threads reach
PADDING = 5  # comments that are added to it, or two replies would lead the list in a section that seldom has one
Yardstick = Callable[[str | None], float]  # by section


def yardstick(model: Model, field: str, section: str | None) -> float:
    return top_count(model, LARGE, (field, feature_value(field, section))) + PADDING


def field_to_compare(settings: Settings, model: Model) -> str:
    if not settings.sections:
        raise InputError("the relative ranking compares sections; name a field with --sections")
    if not settings.learns and settings.sections not in model.features:
        raise InputError(
            f"the relative ranking needs a model that knows each section; add --learn, or fit it with --features "
            f"{settings.sections}"
        )
    return settings.sections


class RelativeSearch(Search):
    """A score is the expected new comments, which each row has as its `mean`, over the section's yardstick."""

    def __init__(
        self,
        question: Question,
        reader: Reader,
        present: Present,
        forecast: Forecaster,
        settings: Settings,
        yardstick: Yardstick,
    ) -> None:
        super().__init__(question, reader, present, forecast, settings)
        self._yardstick = cache(yardstick)

    def _first(self, count: int) -> list[Ranked]:
        """The whole site's ranking brings the threads that have no section."""
        wanted = self._question.section
        rankings: dict[str | None, list[Ranked]] = {wanted: super()._first(count)}
        if wanted is None:
            rankings.update(self._reader.ranked_by_section(self._ranking, count).items())
        entries = {
            entry[:2]: entry._replace(score=entry.score / self._yardstick(section))
            for section, some in rankings.items()
            for entry in some
        }
        return heapq.nlargest(count, entries.values(), key=lambda entry: entry.score)

    def _row(self, thread: Tracked, heading: Heading, score: float) -> dict[str, Any]:
        row = super()._row(thread, heading, score)
        return row | {"score": round(score / self._yardstick(row.get("section")), 9), "mean": score}
