"""Which partitions this worker holds, and whether their state still matches the topic."""

import logging

from forecaster.errors import InputError
from forecaster.monitoring.metrics import Metrics
from forecaster.stream.batch import Partition
from forecaster.stream.faults import Unavailable
from forecaster.stream.kafka.broker import Broker, Topic
from forecaster.stream.kafka.consumer import Source
from forecaster.stream.redis.state import RESET
from forecaster.stream.redis.store import Store
from forecaster.stream.settings import Settings

log = logging.getLogger(__name__)


class Assignment:
    """One membership of the consumer group."""

    def __init__(self, broker: Broker, store: Store, settings: Settings, metrics: Metrics, topic: Topic) -> None:
        self._broker, self._store, self._settings, self._metrics, self._topic = broker, store, settings, metrics, topic
        self.source = Source(broker, topic.name, settings.group, settings.session_timeout)
        self.partitions: list[Partition] = []
        self._numbers: list[int] | None = None
        self._suspended = True

    @property
    def current(self) -> bool:
        """Whether `partitions` are the group's latest assignment, and as Redis has them."""
        return not self._suspended and self.source.assigned is self._numbers

    def suspend(self) -> None:
        """After a failure, what is in memory may be ahead of Redis and must not be used."""
        self._suspended = True
        self.source.pause()

    def take(self, numbers: list[int]) -> None:
        """Claim the partitions and read on from the offsets in Redis."""
        self._suspended = True
        self.check_servers()
        if numbers is self._numbers:
            self._store.confirm(self.partitions)  # the group may have moved on during an outage
        else:
            self._metrics.rebalances.inc()
            self._numbers, self.partitions = numbers, []
        self._metrics.forget_partitions()
        first = self.source.first_offsets(numbers) if numbers else {}
        # A claim whose answer is lost has still changed the owner, and that must not read as another worker's doing.
        self.partitions = []
        self.partitions = self._store.claim(numbers, self._settings.rankings, self._settings.sections)
        for partition in self.partitions:
            self._compare(partition.source)
            partition.source = _as_stored(self._topic)
            self.source.start(partition.number, self._resume_at(partition, first[partition.number]))
        self._suspended = False
        log.info("holding partitions %s of %s", numbers, self._topic.name)

    def check_servers(self) -> None:
        """A consumer that cannot reach its broker only falls silent, so ask."""
        self._store.ping()
        topic = self._broker.describe(self._topic.name)
        if topic is None:
            # A broker that is starting says the same of a topic that exists, so wait until it is back or recreated.
            raise Unavailable("kafka", f"Kafka does not list topic {self._topic.name}")
        self._compare(_as_stored(topic))

    def explain_out_of_range(self, number: int) -> None:
        """Raise, unless taking the partition again will mend it."""
        partition = next((partition for partition in self.partitions if partition.number == number), None)
        first = self.source.first_offsets([number])[number]
        if partition and partition.offset is not None and self._resume_at(partition, first) > first:
            raise InputError(
                f"partition {number} of {self._topic.name} ends before offset {partition.offset}, up to which Redis "
                f"has counted: the topic was recreated or has lost records. {RESET}"
            )

    def _resume_at(self, partition: Partition, first: int) -> int:
        where = f"partition {partition.number} of {self._topic.name}"
        if partition.offset is None:
            if first > 0:
                self._metrics.state_faults.labels("history_expired").inc()
                log.warning("%s starts at offset %d; threads that began earlier will be undercounted", where, first)
            return first
        if partition.offset < first:
            raise InputError(
                f"offsets {partition.offset} to {first - 1} of {where} expired before they were read. {RESET}"
            )
        return (
            partition.last_record[0]
            if partition.last_record and partition.last_record[0] >= first
            else partition.offset
        )

    def _compare(self, other: dict[str, str]) -> None:
        name = self._topic.name
        if not other:
            return
        if other["name"] != name:
            raise InputError(f"group {self._settings.group} has state for topic {other['name']}; use another --group")
        if other["id"] and self._topic.id and other["id"] != self._topic.id:
            raise InputError(f"topic {name} was deleted and created again. {RESET}")
        if int(other["partitions"]) != self._topic.partitions:
            raise InputError(
                f"the number of partitions of {name} has changed, so a thread's events now lie in two of them. "
                "Copy it to a new topic with `forecaster repartition`, and serve that under a new --group"
            )


def _as_stored(topic: Topic) -> dict[str, str]:
    return {name: str(value) for name, value in topic._asdict().items()}
