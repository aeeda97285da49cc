"""The learner's screening of its sample, look after look."""

import logging
import math
from dataclasses import dataclass, field

import numpy as np

from forecaster.learning.incidents.detection import screen
from forecaster.learning.incidents.findings import Findings
from forecaster.learning.incidents.incident import FELL, ROSE, Incident, moment
from forecaster.learning.incidents.scan import DAY
from forecaster.threads.corpus import Corpus

log = logging.getLogger(__name__)

TAIL_THREADS, TAIL_SPAN = 1200, 10 * DAY  # the longer of the two
MOST_REMEMBERED = 50
LEEWAY = DAY / 4  # by which later events can move an incident's beginning or end


@dataclass
class Lookout:
    """The incidents and changes that the sample holds, and those of which the operator has been told."""

    findings: Findings = field(default_factory=Findings)
    screened_until: float = -math.inf  # the newest thread's start, when the whole sample was last screened
    told: list[Incident] = field(default_factory=list)  # each as it last stood, even if it is no longer found

    def look(self, corpus: Corpus, tell: bool = True) -> list[Incident]:
        """Bring the findings up to date and tell the operator. Returns the incidents that are new or have grown."""
        if self._all_is_quiet(corpus):
            return []
        before, self.findings = self.findings, screen(corpus, following=True)
        self.screened_until = float(corpus.start[-1])
        if tell:
            for incident in self.findings.incidents:
                self._tell(incident)
            for change in self.findings.changes:
                _tell_of_change(change, before.changes)
        return [one for one in self.findings.incidents if not any(_covers(known, one) for known in before.incidents)]

    def _all_is_quiet(self, corpus: Corpus) -> bool:
        """Screening the newest threads alone is much quicker, and nearly always shows that nothing has happened."""
        first = min(len(corpus) - TAIL_THREADS, int(corpus.start.searchsorted(corpus.start[-1] - TAIL_SPAN)))
        unscreened = np.count_nonzero(corpus.start > self.screened_until)
        if first <= 0 or unscreened > (len(corpus) - first) / 2:
            return False
        if any(one.until >= corpus.start[first] for one in (*self.findings.incidents, *self.findings.changes)):
            return False
        return screen(corpus.select(slice(first, None)), following=True) == Findings()

    def _tell(self, incident: Incident) -> None:
        """Once when it is found, and once more if it had not ended then."""
        earlier = [one for one in self.told if one.is_same(incident) and not self._is_anothers(one, incident)]
        if not earlier and incident.cause in (FELL, ROSE) and any(map(incident.touches, self.told)):
            return  # the other side of one that was told, such as the backlog after an outage
        forgotten = len(self.told) == MOST_REMEMBERED and incident.began < self.told[0].began
        had_ended = any(not one.ongoing for one in earlier)
        if not earlier and not forgotten:
            log.warning("warning: %s", incident)
        elif earlier and not had_ended and not incident.ongoing:
            log.info("the incident is over: %s", incident)
        if earlier and incident.ongoing and not any(one.ongoing for one in earlier):
            return  # a relapse, whose end was told already
        others = [one for one in self.told if one not in earlier]
        self.told = sorted([*others, incident], key=lambda one: one.began)[-MOST_REMEMBERED:]

    def _is_anothers(self, told: Incident, incident: Incident) -> bool:
        """Whether what was told is still found under its own cause, and so has not turned into this incident."""
        return told.cause != incident.cause and any(
            one.cause == told.cause and one.touches(told) for one in self.findings.incidents
        )


def _covers(known: Incident, incident: Incident) -> bool:
    """Whether the incident is the known one, and has not grown over a stretch that may have been learned from.

    A change that is taken back can swallow a shorter incident, and an incident that seemed over can prove not to be.
    """
    begins_earlier = incident.began <= known.began - LEEWAY
    ends_later = not known.ongoing and incident.until >= known.until + LEEWAY
    return known.is_same(incident) and not begins_earlier and not ends_later


def _tell_of_change(change: Incident, known: list[Incident]) -> None:
    if all(change.began > one.until for one in known if one.feature == change.feature):
        log.info(
            "since %s UTC %s. That has lasted, and is learned as the new normal", moment(change.began), change.what
        )
