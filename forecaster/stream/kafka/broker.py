"""A Kafka cluster: making clients for it, and describing and creating its topics."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any, NamedTuple

from kafka import errors

from forecaster.errors import InputError
from forecaster.stream.faults import Unavailable
from forecaster.stream.kafka.config import CLIENTS, read_settings

TIMEOUT = 5  # whole seconds, as the protocol takes integers
_COMMON = {"client_id": "forecaster", "reconnect_backoff_max_ms": 2000, "bootstrap_timeout_ms": TIMEOUT * 1000}


class Topic(NamedTuple):
    name: str
    id: str  # empty where the broker gives none
    partitions: int


class Broker:
    """A Kafka cluster. `config` names a TOML file of kafka-python settings, for all clients or in a table for one."""

    def __init__(self, servers: str, config: str | None = None) -> None:
        self._servers = servers
        self._settings = read_settings(config)
        self._admin: Any = None

    def client(self, kind: str, **defaults: Any) -> Any:
        known = CLIENTS[kind].DEFAULT_CONFIG
        settings = {**_COMMON, **defaults, **{name: value for name, value in self._settings.items() if name in known}}
        settings |= self._settings[kind] | {"bootstrap_servers": self._servers.split(",")}
        try:
            # A client that fails to connect would leave its I/O thread and sockets behind, once per retry.
            with self.answering(), ExitStack() as on_failure:
                settings["kafka_client"] = lambda **own: on_failure.enter_context(closing(known["kafka_client"](**own)))
                client = CLIENTS[kind](**settings)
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


def _named(error: Exception) -> str:
    name, text = type(error).__name__, " ".join(str(error).split())[:300]
    if "bootstrap" in text:  # kafka-python reports a refused certificate or password no differently
        return "no broker accepted a connection; check the address, and any TLS or SASL settings"
    return text if name in text else f"{name}: {text}"
