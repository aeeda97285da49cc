"""What a screening found, and the threads that are left to learn from."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from forecaster.learning.incidents.incident import NUMBER, OF_COMMENTS, OF_FEATURES, Incident
from forecaster.threads.corpus import Corpus


@dataclass
class Findings:
    incidents: list[Incident] = field(default_factory=list)  # set aside
    changes: list[Incident] = field(default_factory=list)  # as implausible at first, but they have lasted

    def changed_at(self, causes: tuple[str, ...]) -> float:
        """When the latest change of these kinds began."""
        return max((one.began for one in self.changes if one.cause in causes), default=-math.inf)

    def applied_to(self, corpus: Corpus) -> Corpus:
        """Without the threads that were posted in an incident, or without their values if it was a feature's.

        A thread is watched only up to the next incident of comments, after which its record cannot be trusted.
        """
        if not self.incidents and not self.changes:
            return corpus
        features, kept = corpus.features.copy(), np.ones(len(corpus), bool)
        for one in self.incidents:
            if one.cause not in OF_FEATURES:
                kept &= ~posted_in(corpus, one)
            elif one.subject in corpus.names:
                features[posted_in(corpus, one), corpus.names.index(one.subject)] = np.nan
        for one in self.changes:
            if one.cause == NUMBER and one.subject in corpus.names:  # the earlier values are on another scale
                features[corpus.start < one.began, corpus.names.index(one.subject)] = np.nan
        began = np.sort([one.began for one in self.incidents if one.cause in OF_COMMENTS])
        next_incident = np.append(began, np.inf)[began.searchsorted(corpus.start)]
        watched_for = next_incident - corpus.start
        corpus = replace(corpus, features=features).cut(watched_for)
        return corpus.select(kept & (corpus.watched > corpus.appeared))


def posted_in(corpus: Corpus, incident: Incident) -> np.ndarray:
    posted = corpus.start + corpus.appeared
    return (posted >= incident.began) & (incident.ongoing | (posted < incident.until))
