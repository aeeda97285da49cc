"""Forecasting while a rise in comments that has been learned may just have ended.

It takes hours to be sure of that, and a model that has learned a tenfold rise is ten times too high meanwhile. The
site's level costs no fit and can move back at the next look, so it gives way on far less evidence.
"""

from dataclasses import replace

from forecaster.learning.incidents.findings import Findings
from forecaster.learning.incidents.incident import ROSE, Incident
from forecaster.learning.regression import History
from forecaster.model.fitted.site import SiteModel
from forecaster.threads.corpus import Corpus


def hedged(model: SiteModel, corpus: Corpus, changes: list[Incident]) -> SiteModel:
    """With its level drawn towards what it was before the rise, as far as that is in doubt."""
    doubted = [one for one in changes if one.cause == ROSE and one.doubt]
    if not doubted:
        return model
    rise, effects = max(doubted, key=lambda one: one.doubt), model.effects
    earlier = Findings([rise]).applied_to(corpus).without_repeats(model.usual_repeats)
    if not len(earlier):
        return model
    way_back = History(earlier, effects).effects.level - effects.level
    return model.with_effects(replace(effects, level=effects.level + rise.doubt * way_back))
