"""What a learner that outlives its process has done, whichever store keeps that."""

from dataclasses import asdict, dataclass, field
from typing import Any

from forecaster.learning.online.contest import WAITING, Verdict
from forecaster.learning.online.learner import Progress, progress_from
from forecaster.model.base import Model

KEPT_MODELS = 5
Entry = dict[str, Any]  # a model's id and fit, adopted_at and updated_at by the wall clock, and its provenance


@dataclass
class Status:
    models: list[Entry] = field(default_factory=list)  # the one in use first
    origin: str = ""  # the id of the --model that the learning began from
    features: list[str] = field(default_factory=list)  # that the learner wants the workers to keep
    signals: list[str] = field(default_factory=list)  # likewise
    progress: Progress = field(default_factory=Progress)
    verdict: Verdict | None = None  # on the last candidate
    candidates: dict[str, int] = field(default_factory=dict)  # by outcome
    stored: bytes = field(default=b"", compare=False)  # in Redis, as last read or written

    @classmethod
    def of(cls, content: dict[str, Any]) -> "Status":
        """From what `dataclasses.asdict` gave."""
        verdict = content["verdict"] and Verdict(**content["verdict"])
        content = content | {"progress": progress_from(content["progress"]), "verdict": verdict}
        return cls(**content)

    def note_look(self, verdict: Verdict | None, model: Model, before: Model | None, now: float) -> Entry | None:
        """Gives the entry for the model, if it is another than `before`."""
        if verdict:
            self.verdict = verdict
            if verdict.outcome != WAITING:
                self.candidates[verdict.outcome] = self.candidates.get(verdict.outcome, 0) + 1
        if before and model.id == before.id:
            return None
        is_same_fit = before is not None and model.fit_id == before.fit_id
        entry = {"id": model.id, "fit": model.fit_id, "updated_at": now, **asdict(model.provenance)}
        return entry | {"adopted_at": self.models[0]["adopted_at"] if is_same_fit and self.models else now}

    def put_first(self, entry: Entry) -> set[str]:
        """It replaces one of the same fit. Gives the ids of the models that are no longer kept."""
        before = {one["id"] for one in self.models}
        self.models = [entry, *(one for one in self.models if one["fit"] != entry["fit"])][:KEPT_MODELS]
        return before - {one["id"] for one in self.models}
