"""The learner. It is shown the sample again and again, and each time may fit, bring the effects up to date, or wait.

The service and `--learn` on a file both run this, and nothing here knows which.
"""

import logging
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from forecaster.learning.description import leaks, rounds
from forecaster.learning.fit import usable
from forecaster.learning.incidents.findings import Findings
from forecaster.learning.incidents.incident import CAUSES, OF_COMMENTS, ROSE, Incident
from forecaster.learning.incidents.scan import DAY, LASTS, LONGEST_INCIDENT
from forecaster.learning.online.contest import TOO_YOUNG, WAITING, Contest, Verdict, contest, reach_of
from forecaster.learning.online.hedge import hedged
from forecaster.learning.online.lookout import Lookout
from forecaster.learning.regression import History
from forecaster.model.base import Model
from forecaster.model.fitted.site import SiteModel
from forecaster.threads.corpus import Corpus

log = logging.getLogger(__name__)

NEW_THREADS = 10  # between two looks at the sample
GROWTH, MOST_BETWEEN_FITS = 0.4, 2500  # new threads that call for a fit: a share of those known, or this many
LONGEST_BETWEEN_FITS = 90 * 86400.0
# The budget: there are so many fits in hand, and they come back at this rate in event time. Those that are due because
# the oldest threads have doubled their age are free, as they end at --max-age.
MOST_IN_HAND, FITS_A_DAY = 16.0, 4.0
WHILE_IN_DOUBT = 3600.0  # between two looks, during an incident or a change that may yet turn out to be one
DURING_A_RISE = 900.0  # likewise if the change is a rise in comments, whose end leaves forecasts several times too high


@dataclass
class Progress:
    """All that a learner needs, beside the model, to take over from another. Times are event times."""

    own: bool = False  # the model was learned from this sample, and so its effects can be brought up to date
    looked_until: float = -math.inf  # when the newest thread of the last look appeared
    looked_at: float = -math.inf
    fitted_until: float = -math.inf  # the start of the newest at the last fit, whatever came of it
    fitted_threads: int = 0
    fitted_reach: float = 0.0  # how long its oldest threads had been watched
    fitted_features: str = ""  # their names and those of the signals, with commas between
    changed_at: float = -math.inf  # when the threads last changed suddenly, and for good
    renewed_at: float = -math.inf  # when they or a feature did
    latest_change: float = -math.inf  # the latest that `renewed_at` has ever been
    longest_reach: float = 0.0  # of any fit
    fits_in_hand: float = MOST_IN_HAND
    warnings: list[str] = field(default_factory=list)  # warnings about the model in use
    lookout: Lookout = field(default_factory=Lookout)


def progress_from(content: dict[str, Any]) -> Progress:
    """From what `dataclasses.asdict` gave. Release 0.2.0 stored no lookout."""
    if not (lookout := content.pop("lookout", None)):
        return Progress(**content, longest_reach=content["fitted_reach"])
    findings = Findings(**{name: [Incident(**one) for one in some] for name, some in lookout["findings"].items()})
    told = [Incident(**one) for one in lookout["told"]]
    return Progress(**content, lookout=Lookout(findings, lookout["screened_until"], told))


class Learner:
    def __init__(
        self,
        model: Model,
        max_age: float,
        progress: Progress | None = None,
        keep_incidents: bool = False,
        contest: Contest = contest,
    ) -> None:
        self.model, self.progress, self._max_age = model, progress or Progress(), max_age
        self._keep_incidents, self._contest = keep_incidents, contest

    def wants_to_look(self, new_threads: int, now: float, oldest: float) -> bool:
        """Reading the sample has a cost, so ask first. `oldest` is when its first thread appeared."""
        progress, findings = self.progress, self.progress.lookout.findings
        waited = now - progress.looked_at
        is_ongoing = any(one.ongoing for one in findings.incidents)
        may_be_undone = {one.cause for one in findings.changes if now - one.began < LONGEST_INCIDENT.seconds}
        if (is_ongoing or may_be_undone) and waited > (DURING_A_RISE if ROSE in may_be_undone else WHILE_IN_DOUBT):
            return True
        oldest_age, oldest_age_before = now - oldest, progress.looked_at - oldest
        if oldest_age > 1.5 * oldest_age_before >= 0 and progress.fitted_reach < self._max_age:
            return True  # the oldest threads have aged by half
        if is_ongoing:  # new threads say little then, and a wave brings any number of them
            patience = WHILE_IN_DOUBT
        elif progress.own and isinstance(self.model, SiteModel):  # the level cannot move faster than threads show it
            patience = self.model.effects.ages[1] / 2
        else:
            patience = 0.0
        return new_threads >= NEW_THREADS and not 0 <= waited < patience

    def look(self, sample: Corpus) -> Verdict | None:
        """May replace `model`. There is a verdict if a fit was due."""
        progress, corpus = self.progress, usable(sample.cut(self._max_age))
        days = max(sample.end - progress.looked_at, 0) / DAY
        progress.fits_in_hand = min(progress.fits_in_hand + FITS_A_DAY * days, MOST_IN_HAND)
        progress.looked_until, progress.looked_at = float((sample.start + sample.appeared).max()), sample.end
        if len(corpus):
            corpus = self._screened(corpus)
        if not len(corpus):
            return None
        history = None
        if progress.own and isinstance(self.model, SiteModel):
            history = History(corpus.without_repeats(self.model.usual_repeats), self.model.effects)
            self.model = self.model.with_effects(history.effects)
        verdict = self._fit_if_due(corpus, history)
        if progress.own and isinstance(self.model, SiteModel) and not self._keep_incidents:
            self.model = hedged(self.model, corpus, progress.lookout.findings.changes)
        return verdict

    def _fit_if_due(self, corpus: Corpus, history: History | None) -> Verdict | None:
        progress, reach = self.progress, reach_of(corpus)
        is_free = self._has_doubled(progress.longest_reach, reach)
        if not is_free and not (self._fit_is_due(corpus) and progress.fits_in_hand >= 1):
            return None
        verdict, winner = self._contest(self.model, history, corpus, progress.changed_at)
        if winner:
            self._adopt(winner)
        if verdict.outcome != WAITING or verdict == TOO_YOUNG:  # which shows only after the work of a fit
            progress.fits_in_hand -= 0 if is_free else 1
            progress.longest_reach = max(progress.longest_reach, reach)
        if verdict.outcome != WAITING:
            progress.fitted_until, progress.fitted_reach = float(corpus.start[-1]), reach
            progress.fitted_threads, progress.fitted_features = len(corpus), _inputs_of(corpus)
        return verdict

    def _screened(self, corpus: Corpus) -> Corpus:
        """Without the incidents. A fit falls due if the last one has learned from any, or if a change has lasted."""
        progress, lookout = self.progress, self.progress.lookout
        new_incidents = lookout.look(corpus, tell=not self._keep_incidents)
        progress.changed_at = lookout.findings.changed_at(OF_COMMENTS)
        renewed_at = lookout.findings.changed_at(CAUSES)
        learned_an_incident = any(one.began < progress.fitted_until for one in new_incidents)
        # A number that creeps, such as the age of accounts on a young site, seems to have changed at another date at
        # each look. That must not call for a fit each time.
        is_new_change = renewed_at > progress.latest_change + LASTS / 2 and not self._is_long_past(corpus, renewed_at)
        if is_new_change or (learned_an_incident and not self._keep_incidents):
            progress.fitted_until = -math.inf
        progress.renewed_at, progress.latest_change = renewed_at, max(renewed_at, progress.latest_change)
        return corpus if self._keep_incidents else lookout.findings.applied_to(corpus)

    def _is_long_past(self, corpus: Corpus, time: float) -> bool:
        """Whether the last fit already had plenty of threads from after that time."""
        until = self.progress.fitted_until
        threads = np.count_nonzero((corpus.start >= time) & (corpus.start <= until))
        return bool(until - time > LONGEST_INCIDENT.seconds and threads > LONGEST_INCIDENT.posts)

    def _fit_is_due(self, corpus: Corpus) -> bool:
        progress = self.progress
        # A partition that lags brings threads that are new, yet older than those of the last fit.
        new = max(int((corpus.start > progress.fitted_until).sum()), len(corpus) - progress.fitted_threads)
        known = np.count_nonzero(corpus.start >= progress.renewed_at) - new
        is_long_ago = corpus.start[-1] - progress.fitted_until > LONGEST_BETWEEN_FITS
        return bool(
            new >= min(GROWTH * known, MOST_BETWEEN_FITS)
            or (new >= GROWTH * known / 4 and is_long_ago)
            or self._has_doubled(progress.fitted_reach, reach_of(corpus))
            or _inputs_of(corpus) != progress.fitted_features
        )

    def _has_doubled(self, age_before: float, age: float) -> bool:
        """Whether the oldest threads have doubled their age, or have come to the age at which they are left."""
        return age >= min(2 * age_before, self._max_age) > age_before

    def _adopt(self, model: SiteModel) -> None:
        """Give the warnings about it that were not given about the model before."""
        warnings = [*leaks(model), *rounds(model)]
        told = set(map(_without_figures, self.progress.warnings))
        for warning in warnings:
            if _without_figures(warning) not in told:
                log.warning("warning: %s", warning)
        self.progress.warnings = warnings
        self.model, self.progress.own = model, True


def _inputs_of(corpus: Corpus) -> str:
    return ",".join([*corpus.names, *corpus.signals])


def _without_figures(warning: str) -> str:
    return re.sub(r"\d+%", "", warning)
