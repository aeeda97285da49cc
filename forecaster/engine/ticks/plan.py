"""What a partition's timers and ranking scores rest on. When that changes, `review.py` works them out again."""

import math
from typing import NamedTuple

from forecaster.engine.settings import Settings
from forecaster.model.base import Model
from forecaster.model.fitted.effects import SITE_EARLY, SITE_LATE
from forecaster.model.fitted.site import SiteModel

SAME_LEVEL = math.log(1.4)  # a learner moves the site's level a little at each look, and only a large move counts


class Plan(NamedTuple):
    options: str
    fit: str
    late_level: float
    early_level: float

    def holds_under(self, other: "Plan") -> bool:
        moved = max(abs(self.late_level - other.late_level), abs(self.early_level - other.early_level))
        return (self.options, self.fit) == (other.options, other.fit) and moved <= SAME_LEVEL


NO_PLAN = Plan("", "", 0.0, 0.0)  # while the threads rest on several, or on one that is not known


def plan_of(settings: Settings, model: Model) -> Plan:
    options = settings.min_change, settings.first_tick, settings.retire_after, settings.sections, *settings.rankings
    late, early = model.effects.level[[SITE_LATE, SITE_EARLY]].tolist() if isinstance(model, SiteModel) else (0.0, 0.0)
    return Plan(" ".join(map(str, options)), model.fit_id, late, early)
