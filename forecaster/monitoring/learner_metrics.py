"""The metrics of the model in use, and of the group's learner as this worker last saw it."""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from forecaster.learning.incidents.incident import CAUSES
from forecaster.learning.online.contest import ADOPTED, REFUSED, Verdict
from forecaster.learning.online.learner import Progress
from forecaster.model.base import Model


class LearnerView(NamedTuple):
    running: bool = False
    sampled: int = 0
    candidates: Mapping[str, int] = {}
    verdict: Verdict | None = None
    progress: Progress = Progress()


class LearnerMetrics(Collector):
    def __init__(self, model: Model) -> None:
        self.view: LearnerView | None = None  # stays so on a worker whose model is pinned
        self._model, self.since, self._switches = model, time.time(), 0
        self.ignored: frozenset[str] = frozenset()  # features that are out of their range

    def switched(self, model: Model, since: float) -> None:
        self._model, self.since, self._switches = model, since, self._switches + 1

    def collect(self) -> Iterator[Metric]:
        source = self._model.provenance
        yield _gauge("model_info", "The model in use", "model", {self._model.id: 1})
        yield _single("model_age_seconds", "Since it was adopted, or read from its file", time.time() - self.since)
        yield _single("model_threads", "The site's threads that it was fitted on", source.threads)
        yield _single("model_comments", "Their comments", source.comments)
        yield CounterMetricFamily("forecaster_model_switches", "Models that this worker has taken", self._switches)
        ignored = {name: name in self.ignored for name in (*self._model.features, *self._model.signals)}
        yield _gauge("feature_out_of_range", "1 while a feature or signal counts as unknown", "feature", ignored)
        if not (view := self.view):
            return
        yield _single("learner_up", "1 while a learner holds the group's lock", view.running)
        yield _single("learner_sample_threads", "Threads in the learner's sample", view.sampled)
        counts = {outcome: view.candidates.get(outcome, 0) for outcome in (ADOPTED, REFUSED)}
        yield _gauge("learner_candidates", "Candidates that the group's learners have fitted", "outcome", counts)
        ongoing = {one.cause for one in view.progress.lookout.findings.incidents if one.ongoing}
        causes = {cause: cause in ongoing for cause in CAUSES}
        yield _gauge("learner_incident", "1 while the learner sets the stream aside for this cause", "cause", causes)
        yield _single("learner_warnings", "Warnings about the model that it has learned", len(view.progress.warnings))
        verdict = view.verdict
        yield _gauge(
            "learner_verdict", "Why the last fit ended as it did", "cause", {verdict.cause: 1} if verdict else {}
        )
        scores = {"candidate": verdict.candidate_score, "current": verdict.current_score} if verdict else {}
        known = {name: score for name, score in scores.items() if score is not None}
        yield _gauge("learner_trial_score", "Both models' loss in its trial; lower is better", "model", known)


def _single(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"forecaster_{name}", meaning, value)


def _gauge(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"forecaster_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
