"""Which partitions this worker holds, which of them flow, and whether their state still matches the topic."""

import logging
from collections.abc import Callable, Set

from forecaster.common.errors import InputError, Unavailable
from forecaster.common.faults import OutOfRange
from forecaster.kafka import topics
from forecaster.kafka.broker import Broker
from forecaster.kafka.consumer import Source
from forecaster.kafka.records import Place
from forecaster.kafka.truncation import first_unread
from forecaster.monitoring.loop_metrics import FROZEN_BECAUSE
from forecaster.monitoring.metrics import Metrics
from forecaster.redis.held import HeldPartition
from forecaster.redis.store import Store
from forecaster.redis.version import RESET
from forecaster.services.worker.settings import WorkerSettings

log = logging.getLogger(__name__)


class Assignment:
    """One membership of the consumer group.

    A frozen partition is neither read nor ticked, and its clock stands still. It is claimed afresh once it can go on.
    `save` commits a partition's position with no other change.
    """

    def __init__(
        self,
        broker: Broker,
        store: Store,
        settings: WorkerSettings,
        metrics: Metrics,
        topic: topics.Topic,
        save: Callable[[HeldPartition], None],
    ) -> None:
        self._broker, self._store, self._settings, self._metrics, self._topic = broker, store, settings, metrics, topic
        self._save = save
        self.source = Source(broker, [topic.name], settings.group, settings.session_timeout, settings.outputs)
        self.partitions: list[HeldPartition] = []  # that flow
        self._frozen: dict[int, str] = {}  # with the cause
        self._waits_for: dict[int, Set[Place]] = {}  # partitions of the outputs
        self._claimed: dict[int, HeldPartition] = {}
        self._truncated_to: dict[int, int] = {}
        self._places: list[Place] | None = None
        self._suspended = True

    @property
    def current(self) -> bool:
        """Whether `partitions` are the group's latest assignment, and as Redis has them."""
        return not self._suspended and self.source.assigned is self._places

    @property
    def trouble(self) -> str | None:
        return "; ".join(map(self._why_frozen, sorted(self._frozen))) or None

    def place(self, number: int) -> Place:
        return self._topic.name, number

    def suspend(self) -> None:
        """After a failure, what is in memory may be ahead of Redis and must not be used."""
        self._suspended = True
        self.source.pause()

    def take(self, places: list[Place]) -> None:
        """Claim the partitions and read on from the offsets in Redis."""
        self._suspended = True
        self._check_servers()
        if places is not self._places:
            self._metrics.rebalances.inc()
            self._places, self._claimed, self._truncated_to = places, {}, {}
        self._metrics.forget_partitions()
        self.partitions, self._waits_for = [], {}
        self._frozen = {number: "offline" for _, number in places}
        self._thaw()
        self._suspended = False
        log.info("holding partitions %s of %s", [number for _, number in places], self._topic.name)
        if self.trouble:
            log.warning("%s", self.trouble)

    def tend(self) -> None:
        """Call every second or so, between batches."""
        self._check_servers()
        for partition in list(self.partitions):
            if self.place(partition.number) in self.source.health.offline:
                self.freeze(partition, "offline")
        if flowing := self._thaw():
            log.info("partitions %s flow again", flowing)

    def freeze(self, partition: HeldPartition, cause: str, waits_for: Set[Place] = frozenset()) -> None:
        number = partition.number
        self.source.pause(self.place(number))
        self.partitions.remove(partition)
        self._frozen[number], self._waits_for[number] = cause, waits_for
        self._metrics.lag.remove(str(number))
        self._metrics.freeze(list(self._frozen.values()))
        log.warning("%s", self._why_frozen(number))

    def explain(self, error: OutOfRange) -> None:
        """Raise, unless taking the partition again will mend it."""
        number, partition = error.number, self._claimed.get(error.number)
        first = self.source.first_offsets([self.place(number)]).get(self.place(number))
        if first is None or partition is None or partition.offset is None:
            return
        self._compare(_as_stored(self._listed(topics.describe(self._broker, self._topic.name))))
        if self._resume_at(partition, first) <= first and not error.replaced:
            return
        where = f"partition {number} of {self._topic.name}"
        # With the topic's id unchanged, the log was truncated, and what was counted from it still happened.
        if partition.same_topic and partition.leader_epoch >= 0:
            unread = first_unread(self._broker, self.place(number), partition.offset, partition.leader_epoch)
            if unread < partition.offset:
                self._truncated_to[number] = unread
                return
            if not error.replaced:
                return
        if error.replaced:
            raise InputError(f"topic {self._topic.name} is not the one that the state was built from. {RESET}")
        raise InputError(
            f"{where} ends before offset {partition.offset}, up to which Redis has counted: the topic was recreated "
            f"or has lost records. {RESET}"
        )

    def _why_frozen(self, number: int) -> str:
        reason = FROZEN_BECAUSE[self._frozen[number]]
        needed = {name for name, _ in self._waits_for.get(number, ())}
        if missing := needed - self.source.health.topics.keys():
            reason = f"it publishes to topic {min(missing)}, which does not exist. Create it, or restart a worker"
        elif needed:
            reason += f" (in topic {min(needed)})"
        return f"partition {number} is frozen: {reason}"

    def _thaw(self) -> list[int]:
        """Start each frozen partition that can go on, and say which."""
        unwritable = self.source.health.unwritable
        ready = [number for number in self._frozen if unwritable.isdisjoint(self._waits_for.get(number, ()))]
        moving = [number for number in ready if self._store.moving(number)]
        self._frozen |= dict.fromkeys(moving, "resharding")
        first = self.source.first_offsets(self.place(number) for number in ready if number not in moving)
        numbers = sorted(number for _, number in first)
        # The group may have moved on during an outage.
        self._store.confirm([self._claimed[number] for number in numbers if number in self._claimed])
        # A claim whose answer is lost has still changed the owner, and that must not read as another worker's doing.
        self._claimed = {number: one for number, one in self._claimed.items() if number not in numbers}
        for partition in self._store.claim(numbers, self._settings.rankings, self._settings.sections):
            number = partition.number
            self._compare(partition.source)
            stored_without_id = partition.source.get("id") == ""
            partition.same_topic = bool(self._topic.id) and not stored_without_id
            partition.source = _as_stored(self._topic)
            if number in self._truncated_to:
                self._rewind(partition, self._truncated_to.pop(number))
            self.source.start(self.place(number), self._resume_at(partition, first[self.place(number)]))
            self._claimed[number] = partition
            self.partitions.append(partition)
            del self._frozen[number]
        self._metrics.freeze(list(self._frozen.values()))
        return numbers

    def _rewind(self, partition: HeldPartition, unread: int) -> None:
        """Go back to where the log was cut. This is saved at once, or each failed batch would find the cut again."""
        if partition.offset is None or partition.offset <= unread:
            return
        self._metrics.state_faults.labels("truncated").inc()
        lost = f"offsets {unread} to {partition.offset - 1} of partition {partition.number} of {self._topic.name}"
        log.warning("Kafka has lost %s; they stay counted, and reading goes on from there", lost)
        partition.offset, partition.last_record = unread, None
        self._save(partition)

    def _check_servers(self) -> None:
        self._store.ping()
        health = self.source.health
        if health.fault:
            raise Unavailable("kafka", health.fault)
        if health.addresses:  # once the probe has answered
            self._compare(_as_stored(self._listed(health.topics.get(self._topic.name))))

    def _listed(self, topic: topics.Topic | None) -> topics.Topic:
        if topic is None:
            # A broker that is starting says the same of a topic that exists, so wait until it is back or recreated.
            raise Unavailable("kafka", f"Kafka does not list topic {self._topic.name}")
        return topic

    def _resume_at(self, partition: HeldPartition, first: int) -> int:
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
        if partition.last_record and partition.last_record[0] >= first:
            return partition.last_record[0]  # it is read again, to compare its checksum
        return partition.offset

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


def _as_stored(topic: topics.Topic) -> dict[str, str]:
    return {"name": topic.name, "id": topic.id, "partitions": str(topic.partitions)}
