"""What all rules have: a name, and the sections in which they hold."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from forecaster.alerts.top import top_count
from forecaster.common.compiled import Floats, Ints
from forecaster.events.features import feature_value
from forecaster.model.base import Model


@dataclass(frozen=True, kw_only=True)
class Scope:
    """Its methods take each thread's section as the value of a feature, which is NaN if it has none."""

    name: str
    top: float | None = None  # a share of the threads, which stands for the size that they reach
    section: tuple[str, ...] = ()  # empty for all
    per_section: bool = False  # `top` is a share of the thread's own section
    again_after: float = math.inf
    field: str = ""  # of --sections, which a file of rules does not state

    def holds_in(self, sections: Floats) -> NDArray[np.bool_]:
        if not self.section:
            return np.ones(len(sections), bool)
        return np.isin(sections, [feature_value(self.field, name) for name in self.section])

    def top_counts(self, model: Model, sections: Floats) -> Ints:
        """The size that `top` stands for. Without it, any size will do."""
        if not self.top or not self.per_section:
            return np.full(len(sections), top_count(model, self.top) if self.top else 0)
        values, rows = np.unique(sections, return_inverse=True)
        return np.array([top_count(model, self.top, (self.field, value)) for value in values.tolist()], int)[rows]
