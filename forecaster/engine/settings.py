"""Everything that the engine is told, under the names of `serve`'s options."""

from dataclasses import dataclass
from functools import cached_property

from forecaster.alerts.rulefile import Rule, check_sections
from forecaster.common.durations import format_duration
from forecaster.common.errors import InputError
from forecaster.events.event import LINK, TITLE
from forecaster.model.base import Model, check_known
from forecaster.model.forecast import check_horizons
from forecaster.model.messages import Layout


@dataclass(frozen=True, kw_only=True)
class Settings:
    horizons: tuple[float, ...]
    intervals: tuple[float, ...]
    rank_quantiles: tuple[float, ...]
    conflate: bool
    every_tick: bool
    min_change: float
    first_tick: float
    retire_after: float
    keep_retired: float
    max_future: float
    max_skew: float
    score_sample: float
    max_alert_age: float
    sections: str | None  # the field by whose values there are rankings
    titles: bool  # whether a post's title and link are kept
    features: tuple[str, ...]
    signals: tuple[str, ...]
    learns: bool  # whether to keep the learner's sample and use its models
    rules: tuple[Rule, ...]

    def __post_init__(self) -> None:
        if self.conflate and self.every_tick:
            raise InputError("the option --conflate drops forecasts that --every-tick asks for; give one of them")

    def check_model(self, model: Model) -> None:
        check_horizons(model, self.horizons_under(model))
        if not self.learns:
            check_known(model, self.features, self.signals, "add --learn, or fit it with --{kind}s")
            check_sections(self.rules, model)

    def horizons_under(self, model: Model) -> list[float]:
        """With those of the rules."""
        return list(dict.fromkeys([*self.horizons, *(rule.window(model) for rule in self.rules)]))

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.horizons, self.intervals, self.rank_quantiles)

    @cached_property
    def labels(self) -> list[str]:
        """The fields of a post that are kept as text."""
        return [*filter(None, [self.sections]), *((TITLE, LINK) if self.titles else ())]

    @cached_property
    def rankings(self) -> list[str]:
        """By horizon, then the mean and each quantile."""
        return [ranking(horizon, by) for horizon in self.horizons for by in (None, *self.rank_quantiles)]


def ranking(horizon: float, quantile: float | None) -> str:
    """A ranking's name, as it stands in its Redis key.

    >>> ranking(3600, None), ranking(86400, 0.9)
    ('1h:mean', '1d:0.9')
    """
    return f"{format_duration(horizon)}:{quantile or 'mean'}"
