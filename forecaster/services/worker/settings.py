"""Everything that `serve` is told, beside what it tells the engine."""

from dataclasses import dataclass

from forecaster.engine.settings import Settings
from forecaster.events import Decoder


@dataclass(frozen=True, kw_only=True)
class WorkerSettings(Settings):
    input_topic: str
    output_topic: str
    alerts_topic: str
    dead_letter_topic: str
    partitions: int | None  # of the topics that have to be created; None leaves it to the broker
    replication: int | None  # likewise
    group: str
    session_timeout: float
    decoder: Decoder

    @property
    def outputs(self) -> list[str]:
        return [self.output_topic, self.dead_letter_topic, *([self.alerts_topic] if self.rules else [])]
