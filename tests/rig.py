"""One deployment's worth of topics, state and workers on real servers, for the tests and the benchmarks."""

import json
import signal
import subprocess
import sys
import threading
import time
import uuid
from contextlib import closing, suppress
from http.client import HTTPConnection
from itertools import count

from kafka import TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from forecaster.cli import build_parser
from forecaster.cli.serve import settings_from
from forecaster.engine.stored.codec import Codec
from forecaster.events import Event, encode
from forecaster.kafka.broker import Broker
from forecaster.kafka.producer import Sink, partition_for
from forecaster.kafka.records import Message
from forecaster.kafka.topics import ensure
from forecaster.model.modelfile import load_model
from forecaster.redis.store import Store
from forecaster.services.embedded import HOST, Server, free_port
from forecaster.services.worker.worker import Worker

T0 = 1_700_000_000.0
FORECASTER = [sys.executable, "-m", "forecaster"]


def until(condition, patience=90):
    """Wait for a true result. The limit only keeps a broken run from hanging."""
    deadline, pause = time.monotonic() + patience, 0.02
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause)
        pause = min(1.2 * pause, 0.2)  # asking takes time from the process that is waited for
    return result


def thread(name, ages, start=T0):
    """A post and direct replies to it."""
    return [Event(name, start, name), *(Event(name, start + age, f"c{i}", name) for i, age in enumerate(ages))]


def without_ids(events):
    """So that nothing but the commit order keeps a comment from counting twice."""
    return [event._replace(event_id=None) if event.parent_id else event for event in events]


def run(*arguments, **options):
    return subprocess.run([*FORECASTER, *map(str, arguments)], capture_output=True, text=True, **options)


def write_events(path, events):
    path.write_bytes(b"".join(encode(event) + b"\n" for event in events))
    return path


def restart(server):
    server.process.terminate()
    server.process.wait()
    server.stop()
    server.start()


class Process(Server):
    """`forecaster serve`, as users run it."""

    def get(self, path):
        with closing(HTTPConnection(self.address, timeout=60)) as connection:
            try:
                connection.request("GET", path)
                response = connection.getresponse()
            except OSError as error:
                time.sleep(1)  # for its last words
                raise AssertionError(f"{error}; the process wrote:\n{self.output()}") from None
            return response.status, response.read().decode()

    def json(self, path):
        status, body = self.get(path)
        assert status == 200, body
        return json.loads(body)

    def ready(self):
        assert self.process.poll() is None, self.output()
        return self.get("/readyz")[0] == 200

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def values(self, name, **labels):
        named = (sample for sample in self.samples() if sample.name == f"forecaster_{name}")
        return [sample.value for sample in named if labels.items() <= sample.labels.items()]

    def metric(self, name, **labels):
        return sum(self.values(name, **labels))

    def terminate(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)


class Running(threading.Thread):
    """A worker in this process, where a test can reach into its steps and its clock."""

    def __init__(self, worker):
        super().__init__(daemon=True)
        self.worker, self.error = worker, None

    def run(self):
        try:
            self.worker.run()
        except Exception as error:
            self.error = error

    def metric(self, name, **labels):
        return self.worker.metrics.registry.get_sample_value(f"forecaster_{name}", labels) or 0

    def ready(self):
        assert self.is_alive(), self.error
        return self.worker.unready is None

    def failure(self):
        until(lambda: not self.is_alive())
        return self.error

    def stop(self):
        self.worker.stopping.set()
        self.join()


class Rig:
    def __init__(self, brokers, redis_url, partitions=1, kafka_config=None, input_topic=None, output_topic=None):
        self.brokers, self.redis_url, self.partitions = brokers, redis_url, partitions
        self.kafka_config = kafka_config
        self.group = f"test-{uuid.uuid4().hex[:10]}"
        self.input = input_topic or f"{self.group}-in"
        self.output, self.alerts, self.dead = (f"{self.group}-{name}" for name in ("out", "alerts", "dead"))
        self.output = output_topic or self.output
        self.broker = Broker(brokers, kafka_config)
        ensure(self.broker, self.input, partitions)
        for topic in (self.output, self.alerts, self.dead):
            ensure(self.broker, topic, 1)
        self.sink, self.store = Sink(self.broker), Store(redis_url, self.group)
        self.redis = self.store.connection._redis
        self.kafka_options = ["--brokers", brokers, *(["--kafka-config", str(kafka_config)] if kafka_config else [])]
        self.workers, self._read = [], {}

    def arguments(self, *options):
        names = "--input-topic", self.input, "--output-topic", self.output, "--alerts-topic", self.alerts
        servers = *self.kafka_options, "--redis", self.redis_url
        rest = "--dead-letter-topic", self.dead, "--group", self.group, "--session-timeout", "6s", "--no-learn"
        return list(map(str, ("serve", *names, *servers, *rest, *options)))

    def process(self, *options):
        port = free_port()
        process = Process([*FORECASTER, *self.arguments("--http", f"{HOST}:{port}", *options)], port, patience=300)
        process.start()
        self.workers.append(process)
        return process

    def repartition(self, source, target, *options):
        names = "--from", source, "--to", target, "--dead-letter-topic", self.dead, "--group", f"{self.group}-copy"
        command = "repartition", *self.kafka_options, *names, "--session-timeout", "6s", *options
        port = free_port()
        process = Process([*FORECASTER, *map(str, command), "--http", f"{HOST}:{port}"], port, patience=300)
        process.start()
        self.workers.append(process)
        return process

    def worker(self, *options, **hooks):
        args = build_parser().parse_args(self.arguments(*options))
        servers = Broker(args.brokers, args.kafka_config), Store(args.redis, args.group)
        model = load_model(args.model)
        running = Running(Worker(settings_from(args, model.features), model, *servers, **hooks))
        running.worker.prepare()
        running.start()
        self.workers.append(running)
        return running

    def settled(self, processes):
        """Whether each partition has one holder. Stop a worker only then: Tansu never recovers if a group's leader
        leaves during a rebalance."""
        held = [
            sample.labels for one in processes for sample in one.samples() if sample.name == "forecaster_lag_records"
        ]
        numbers = sorted(int(labels["partition"]) for labels in held)
        return numbers == list(range(self.partitions)) and all(one.ready() for one in processes)

    def names_in(self, partition, prefix="t"):
        """Thread ids whose events go to that partition."""
        names = (f"{prefix}{number}" for number in count())
        return (name for name in names if partition_for(name.encode(), self.partitions) == partition)

    def send(self, events):
        self.send_raw((event.thread_id.encode(), encode(event)) for event in events)

    def send_raw(self, pairs):
        self.sink.publish({self.input: [Message(*pair) for pair in pairs]})

    def records(self, topic):
        """All that has reached a topic so far."""
        places = [TopicPartition(topic, number) for number in range(ensure(self.broker, topic).partitions)]
        records = self._read.setdefault(topic, [])
        reached = {record.partition: record.offset + 1 for record in records}
        # A new consumer's high-water mark cannot be out of date.
        with self.broker.client(
            "consumer", fetch_max_wait_ms=10, auto_offset_reset="earliest", enable_auto_commit=False
        ) as consumer:
            consumer.assign(places)
            for place in places:
                consumer.seek(place, reached.get(place.partition, 0))
            while any(
                consumer.highwater(one) is None or consumer.position(one) < consumer.highwater(one) for one in places
            ):
                for some in consumer.poll(20, 50_000).values():
                    records += some
        return records

    def forget_records(self):
        """Read topics from their start again."""
        self._read.clear()

    def admin(self, name, *arguments, **options):
        return self.broker.ask(lambda admin: getattr(admin, name)(*arguments, **options))

    def forecasts(self, trigger=None, at_least=0):
        def found():
            messages = (json.loads(record.value) for record in self.records(self.output))
            return [message for message in messages if trigger in (None, message["trigger"])]

        if at_least:
            until(lambda: len(found()) >= at_least)
        return found()

    def newest(self):
        """Each thread's forecast, by the documented rule for readers."""
        ordered = sorted(self.forecasts(), key=lambda message: (message["sequence"], message["as_of"]))
        return {message["thread_id"]: message for message in ordered}

    def scores(self, ranking="1h:mean"):
        """As a ranker reads them from Redis."""
        return {
            name.decode(): score
            for name, score in self.redis.zrange(self.key(f"top:{ranking}"), 0, -1, withscores=True)
        }

    def key(self, name, partition=0):
        return f"forecaster:{{{self.group}:{partition}}}:{name}"

    def offset(self):
        """How many records Redis has accounted for."""
        positions = (self.redis.hget(self.key("meta", number), "position") for number in range(self.partitions))
        return sum(json.loads(position)[0] for position in positions if position)

    def wait_for(self, records):
        until(lambda: self.offset() >= records)

    def states(self):
        keys = self.redis.scan_iter(f"forecaster:{{{self.group}:*:thread:*", 1000)
        return {key.decode().partition("}:thread:")[2]: self.redis.get(key) for key in keys}

    def counts(self):
        codec = Codec(load_model())
        return {name: codec.unpack(state).observed for name, state in self.states().items()}

    def close(self):
        for worker in self.workers:
            worker.stop()
        self.sink.close()
        self.broker.close()
        with suppress(Exception):  # a test may have ended its own Redis
            self.store.erase()
