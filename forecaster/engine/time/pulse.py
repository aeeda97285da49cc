"""What a partition tells the rest of the site about itself, with each commit."""

import json
import math
from dataclasses import dataclass, field, fields
from typing import Any

from forecaster.engine.ticks.plan import NO_PLAN, Plan
from forecaster.engine.time.pace import Pace

_OF_PACE = [one.name for one in fields(Pace)]


@dataclass
class Pulse:
    """The default is that of a partition which has never been held."""

    now: float = -math.inf  # this and the next two are those of its clock
    own: float = -math.inf
    witnessed: float = -math.inf
    pace: Pace = field(default_factory=Pace)
    behind: bool = False  # records may be waiting
    saved_at: float = -math.inf  # by the wall clock
    plan: Plan = NO_PLAN
    filled: list[str] = field(default_factory=list)  # the rankings that all of its live threads have been scored for

    def pack(self) -> str:
        return json.dumps(vars(self) | {"pace": {name: getattr(self.pace, name) for name in _OF_PACE}})

    @classmethod
    def unpack(cls, packed: str | bytes) -> "Pulse":
        """A later release may have added fields."""
        content = json.loads(packed)
        content |= {"pace": Pace(**_only(_OF_PACE, content["pace"])), "plan": Plan(*content["plan"])}
        return cls(**_only(_OF_PULSE, content))


_OF_PULSE = [one.name for one in fields(Pulse)]


def _only(names: list[str], content: dict[str, Any]) -> dict[str, Any]:
    return {name: content[name] for name in names if name in content}
