"""What the reader has chosen, as far as it is on offer.

An address may be older than a change of options. So a choice that is no longer on offer gives way to the default, and
each answer says what it is for.
"""

from contextlib import suppress
from typing import Any

from forecaster.common.durations import format_duration, parse_horizon
from forecaster.common.errors import InputError
from forecaster.engine.asking.relative import field_to_compare
from forecaster.model.base import Model
from forecaster.web.server import Query
from forecaster.web.views import Views

MEAN, RELATIVE = "mean", "relative"


def horizon(views: Views, query: Query) -> float:
    """The default is the middle one."""
    offered = sorted(views.settings.horizons)
    with suppress(InputError):
        if (asked := parse_horizon(query.get("horizon", ""))) in offered:
            return asked
    return offered[(len(offered) - 1) // 2]


def named(horizon: float) -> dict[str, Any]:
    """JSON writes the seconds of `final` as null."""
    return {"name": format_duration(horizon), "seconds": horizon}


def rankings(views: Views) -> list[str]:
    """The values that `/top` takes for `by`."""
    offered = [MEAN]
    with suppress(InputError):
        field_to_compare(views.settings, model_in_use(views))
        offered.append(RELATIVE)
    return offered + [str(quantile) for quantile in views.settings.rank_quantiles]


def ranking(views: Views, query: Query) -> str:
    asked = query.get("by", MEAN)
    return asked if asked in rankings(views) else MEAN


def section(views: Views, query: Query) -> str | None:
    return (query.get("section") or None) if views.settings.sections else None


def model_in_use(views: Views) -> Model:
    return views._host.model
