"""The one file that knows Kafka. docs/architecture.md lists what it assumes of kafka-python."""

import time
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import kafka
from kafka import errors
from kafka.future import Future
from kafka.partitioner import murmur2
from kafka.structs import OffsetAndMetadata, TopicPartition

from forecaster.errors import InputError
from forecaster.stream.batch import Message
from forecaster.stream.faults import Unavailable

TIMEOUT, PUBLISH_TIMEOUT = 5, 15  # whole seconds, as the protocol takes integers
JOIN_WAIT = 0.3
_CLIENTS = {"consumer": kafka.KafkaConsumer, "producer": kafka.KafkaProducer, "admin": kafka.KafkaAdminClient}
_REFUSALS = errors.MessageSizeTooLargeError, errors.RecordListTooLargeError, errors.InvalidRecordError
# The guarantees rest on these.
_RESERVED = {"bootstrap_servers", "group_id", "enable_auto_commit", "auto_offset_reset", "transactional_id", "acks"}
_COMMON = {"client_id": "forecaster", "reconnect_backoff_max_ms": 2000, "bootstrap_timeout_ms": TIMEOUT * 1000}
# Every publish ends in a flush, so lingering adds no delay and only keeps a batch whole.
PRODUCER = {"linger_ms": 1000, "batch_size": 262144, "max_block_ms": TIMEOUT * 1000, "allow_auto_create_topics": False}
CONSUMER = {"enable_auto_commit": False, "fetch_max_wait_ms": 100, "allow_auto_create_topics": False}


class Record(Protocol):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class Topic(NamedTuple):
    name: str
    id: str  # empty where the broker gives none
    partitions: int


class OutOfRange(Exception):
    """The topic does not hold the offset asked for in this partition."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


class Broker:
    """A Kafka cluster. `config` names a TOML file of kafka-python settings, for all clients or in a table for one."""

    def __init__(self, servers: str, config: str | None = None) -> None:
        self._servers = servers
        self._settings = _read_settings(config)
        self._admin: Any = None

    def client(self, kind: str, **defaults: Any) -> Any:
        known = _CLIENTS[kind].DEFAULT_CONFIG
        settings = {**_COMMON, **defaults, **{name: value for name, value in self._settings.items() if name in known}}
        settings |= self._settings[kind] | {"bootstrap_servers": self._servers.split(",")}
        try:
            # A client that fails to connect would leave its I/O thread and sockets behind, once per retry.
            with self.answering(), ExitStack() as on_failure:
                settings["kafka_client"] = lambda **own: on_failure.enter_context(closing(known["kafka_client"](**own)))
                client = _CLIENTS[kind](**settings)
                on_failure.pop_all()
                return client
        except (ValueError, TypeError, AssertionError) as error:
            raise InputError(f"--brokers or --kafka-config is wrong: {error}") from None

    def describe(self, name: str) -> Topic | None:
        with self._administering() as admin:
            [found] = admin.describe_topics([name])
            error = errors.for_code(found["error_code"])
            if error is errors.UnknownTopicOrPartitionError:
                return None
            if error is not errors.NoError:
                raise error(name)
        return Topic(name, str(found.get("topic_id") or ""), len(found["partitions"]))

    def ensure(self, name: str, partitions: int | None, configs: Mapping[str, str] | None = None) -> Topic:
        """Describe a topic, creating it if it is missing."""
        if topic := self.describe(name):
            return topic
        with self._administering() as admin, suppress(errors.TopicAlreadyExistsError):
            try:
                admin.create_topics({name: {"num_partitions": partitions or -1, "configs": configs or {}}})
            except (errors.ClusterAuthorizationFailedError, errors.TopicAuthorizationFailedError) as error:
                raise InputError(
                    f"topic {name} is missing and may not be created ({_named(error)}); create it"
                ) from None
        for _ in range(int(10 * TIMEOUT)):  # a new topic takes a moment to reach every broker
            with suppress(Unavailable):
                if topic := self.describe(name):
                    return topic
            time.sleep(0.1)
        raise Unavailable("kafka", f"topic {name} was created but Kafka at {self._servers} does not list it")

    def close(self) -> None:
        admin, self._admin = self._admin, None
        if admin:
            admin.close()

    @contextmanager
    def answering(self) -> Iterator[None]:
        try:
            yield
        except (errors.KafkaError, OSError) as error:
            raise Unavailable("kafka", f"cannot use Kafka at {self._servers}: {_named(error)}") from None

    @contextmanager
    def _administering(self) -> Iterator[Any]:
        self._admin = self._admin or self.client("admin", request_timeout_ms=TIMEOUT * 1000)
        try:
            with self.answering():
                yield self._admin
        except Unavailable:
            self.close()
            raise


class Sink:
    """Publishes, and returns only once the broker has acknowledged everything."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._producer: Any = None

    def publish(self, messages: Mapping[str, Iterable[Message]]) -> None:
        self._producer = self._producer or self._broker.client("producer", **PRODUCER)
        try:
            with self._broker.answering():
                self._deliver(messages)
        except Unavailable:
            self.close()  # drops what is queued, which would otherwise pile up with each retry
            raise

    def _deliver(self, messages: Mapping[str, Iterable[Message]]) -> None:
        producer, sent = self._producer, []
        for topic, some in messages.items():
            count = 0
            for key, value, headers, instead in some:
                count = count or len(producer.partitions_for(topic))
                try:
                    future = producer.send(topic, value, key, headers, partition_for(key or b"", count))
                except errors.MessageSizeTooLargeError as error:
                    future = Future().failure(error)
                sent.append((future, topic, instead))
        if sent:
            producer.flush(PUBLISH_TIMEOUT)
        for future, topic, instead in sent:
            if not future.is_done:  # its batch was split after the flush began
                with suppress(*_REFUSALS):
                    future.get(PUBLISH_TIMEOUT)
            if instead and isinstance(future.exception, _REFUSALS):
                self._deliver({topic: [instead]})
            elif future.exception:  # a flush only logs it
                raise future.exception

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            with suppress(errors.KafkaError):
                producer.close(timeout=0)
            producer._sender.force_close()  # close() skips this when its flush times out


class Source:
    """A member of a consumer group. Partitions arrive paused, and flow once `start` has said from where."""

    def __init__(self, broker: Broker, topic: str, group: str, session_timeout: float) -> None:
        self._broker, self._topic = broker, topic
        self._consumer = broker.client(
            "consumer",
            group_id=group,
            auto_offset_reset="none",
            session_timeout_ms=int(session_timeout * 1000),
            heartbeat_interval_ms=int(min(session_timeout / 3, 3) * 1000),
            **CONSUMER,
        )
        # A new list after each rebalance, and None during one. The client's I/O thread sets it, inside `poll`.
        self.assignment: list[int] | None = None
        listener = {
            "on_partitions_revoked": lambda _, partitions: setattr(self, "assignment", None),
            "on_partitions_assigned": lambda _, partitions: self._assigned(partitions),
        }
        self._consumer.subscribe([topic], listener=type("Listener", (kafka.ConsumerRebalanceListener,), listener)())

    def poll(self, wait: float, most: int) -> dict[int, list[Record]]:
        """A join that completes between two polls is thrown away, so do nothing else while `assignment` is None."""
        with self._broker.answering():
            try:
                polled = self._consumer.poll(1000 * (JOIN_WAIT if self.assignment is None else wait), most)
            except errors.OffsetOutOfRangeError as error:
                raise OutOfRange(next(iter(error.args[0])).partition) from None
        return {place.partition: records for place, records in polled.items()}

    def start(self, number: int, offset: int) -> None:
        self._consumer.seek(self._place(number), offset)
        self._consumer.resume(self._place(number))

    def pause(self) -> None:
        self._consumer.pause(*self._consumer.assignment())

    def position(self, number: int) -> tuple[int, int | None]:
        """The next offset, which passes over transaction markers, and the records after it if that is known."""
        with self._broker.answering():
            offset = self._consumer.position(self._place(number), 0)  # any wait would be for a missing leader
        end = self._consumer.highwater(self._place(number))
        return offset, None if end is None else end - offset

    def first_offsets(self, numbers: Iterable[int]) -> dict[int, int]:
        with self._broker.answering():
            found = self._consumer.beginning_offsets([self._place(number) for number in numbers], TIMEOUT * 1000)
        return {place.partition: offset for place, offset in found.items()}

    def committed(self, number: int) -> int | None:
        with self._broker.answering():
            offset: int | None = self._consumer.committed(self._place(number), timeout_ms=TIMEOUT * 1000)
        return offset

    def commit(self, offsets: Mapping[int, int], *, wait: bool = False) -> None:
        places = {self._place(number): OffsetAndMetadata(offset, "", -1) for number, offset in offsets.items()}
        with self._broker.answering():
            if places and wait:
                self._consumer.commit(places, TIMEOUT * 1000)
            elif places:
                self._consumer.commit_async(places)

    def close(self) -> None:
        """Leave the group, but never in the middle of a join.

        A leave would queue behind the join and could remove the leader just elected. Apache Kafka then starts over,
        but Tansu waits for that leader for ever. So if the join does not end soon, the session is left to expire.
        """
        deadline = time.monotonic() + TIMEOUT
        with suppress(Unavailable, OutOfRange):
            while self.assignment is None and time.monotonic() < deadline:
                self.poll(0, 1)
        if self.assignment is None:
            self._consumer._coordinator.reset_generation()
        with suppress(errors.KafkaError, OSError):
            self._consumer.close(autocommit=False, timeout_ms=TIMEOUT * 1000)

    def _assigned(self, places: Iterable[TopicPartition]) -> None:
        for place in places:
            self._consumer.pause(place)
            self._consumer.seek(place, 0)  # without a position, `poll` would raise
        self.assignment = sorted(place.partition for place in places)

    def _place(self, number: int) -> TopicPartition:
        return TopicPartition(self._topic, number)


@lru_cache(maxsize=16384)
def partition_for(key: bytes, partitions: int) -> int:
    """As Kafka's Java client partitions. It is slow in Python, and busy threads come again."""
    return (int(murmur2(key)) & 0x7FFFFFFF) % partitions


def _named(error: Exception) -> str:
    name, text = type(error).__name__, " ".join(str(error).split())[:300]
    if "bootstrap" in text:  # kafka-python reports a refused certificate or password no differently
        return "no broker accepted a connection; check the address, and any TLS or SASL settings"
    return text if name in text else f"{name}: {text}"


def _read_settings(path: str | None) -> dict[str, Any]:
    """Checked here, because kafka-python's own complaint would quote the values, passwords among them."""
    try:
        settings = tomllib.loads(Path(path).read_text(encoding="utf-8-sig")) if path else {}
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the Kafka settings {path}: {error}") from None
    unknown = settings.keys() - _CLIENTS.keys()
    for client in _CLIENTS.values():
        unknown -= client.DEFAULT_CONFIG.keys() - _RESERVED
    for kind, client in _CLIENTS.items():
        if not isinstance(settings.setdefault(kind, {}), dict):
            raise InputError(f"Kafka settings {path}: {kind} must be a table")
        unknown |= settings[kind].keys() - (client.DEFAULT_CONFIG.keys() - _RESERVED)
    if unknown:
        raise InputError(f"Kafka settings {path}: unknown to kafka-python, or not yours to set: {sorted(unknown)}")
    return settings
