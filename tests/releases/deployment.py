"""One worker on servers of its own, driven through public interfaces alone, so that any release can be run."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack

import kafka
import redis

from forecaster.services.embedded import HOST, free_port, kafka_server, redis_server
from tests.releases.dump import restore
from tests.rig import Process, until

FORECASTER = [sys.executable, "-P", "-m", "forecaster"]
PARTITIONS = 2
PREDICTIONS = [("--age", "0,15m,4h,3d", "--horizons", "1h,20h,final"), ("--intervals", "0.99")]
RULES = """
[[threshold]]
name = "big"
at_least = 40
within = "6h"
probability = 0.8

[[surge]]
name = "surge"
within = "1h"
"""


def run(*arguments):
    return subprocess.check_output([*FORECASTER, *map(str, arguments)], text=True)


def predictions(events, model):
    lines = [line for options in PREDICTIONS for line in run("predict", events, "--model", model, *options).split()]
    return list(map(json.loads, lines))


class Deployment(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._sent = folder, 0

    def __enter__(self):
        super().__enter__()
        self._brokers = self.enter_context(kafka_server()).address
        self._store = self.enter_context(redis_server())
        self.redis_url = f"redis://{self._store.address}"
        self.redis = self.enter_context(redis.Redis(HOST, self._store.port))
        with kafka.KafkaAdminClient(bootstrap_servers=self._brokers) as admin:
            counts = {"comments": PARTITIONS, "forecasts": 1, "alerts": 1, "comments-dead-letter": 1}
            counts |= {"raw": 1, "raw-dead-letter": 1, "copied": 1}
            admin.create_topics({name: {"num_partitions": count} for name, count in counts.items()})
            self.topic_id = str(admin.describe_topics(["comments"])[0]["topic_id"])
        return self

    def restore(self, dumped):
        """A dump of Redis from another broker, which gave the same topic another id."""
        restore(self.redis, dumped)
        for number in range(PARTITIONS):
            key = f"forecaster:{{forecaster:{number}}}:meta"
            position = json.loads(self.redis.hget(key, "position"))
            position[2]["id"] = self.topic_id
            self.redis.hset(key, "position", json.dumps(position))

    def send(self, events, topic="comments"):
        with kafka.KafkaProducer(bootstrap_servers=self._brokers, linger_ms=100) as producer:
            for event in events:
                producer.send(topic, json.dumps(event).encode(), event.get("thread_id", "").encode())
        self._sent += len(events) if topic == "comments" else 0

    def start(self, *arguments):
        return self._start(*arguments, "--session-timeout", "6s")

    def follow(self, source, url, since):
        """Start copying a stand-in's site to the topic `copied`."""
        return self._start("follow", source, "--url", url, "--since", since, "--topic", "copied")

    def _start(self, *arguments):
        port = free_port()
        servers = "--brokers", self._brokers, "--redis", self.redis_url, "--http", f"{HOST}:{port}"
        return self.enter_context(Process([*FORECASTER, *map(str, arguments), *servers], port, 300))

    def repartition(self, records):
        """Start a copier of Hacker News items, and return it once it has read so many in all."""
        options = "--from", "raw", "--to", "copied", "--preset", "hackernews", "--wait-for-parent", "36500d"
        copier, meta = self.start("repartition", *options), "forecaster:{forecaster-repartition:parents}:meta"
        until(lambda: self.redis.hget(meta, "offset:raw:0") == b"%d" % records, 300)
        return copier

    def serve(self, *options):
        """Start a worker, and return it once it has read all that was sent and nothing is overdue."""
        (rules := self._folder / "rules.toml").write_text(RULES)
        worker = self.start("serve", "--alerts", rules, "--score-sample", "0.1", *options)
        deadline = time.monotonic() + 300
        while not self.caught_up():
            assert worker.process.poll() is None, worker.output()
            assert time.monotonic() < deadline, worker.output()
            time.sleep(0.1)
        return worker

    def records(self, topic):
        records, place = [], kafka.TopicPartition(topic, 0)
        with kafka.KafkaConsumer(bootstrap_servers=self._brokers, fetch_max_wait_ms=10) as consumer:
            consumer.assign([place])
            consumer.seek(place, 0)
            while consumer.highwater(place) is None or len(records) < consumer.highwater(place):
                records += consumer.poll(20, 50_000).get(place, [])
        return records

    def messages(self, topic):
        return [json.loads(record.value) for record in self.records(topic)]

    def caught_up(self):
        read = overdue = 0
        for number in range(PARTITIONS):
            prefix = f"forecaster:{{forecaster:{number}}}:"
            position, clock = self.redis.hmget(f"{prefix}meta", "position", "clock")
            read += json.loads(position)[0] if position else 0
            overdue += self.redis.zcount(f"{prefix}due", "-inf", clock or "-inf")
        return read == self._sent and not overdue
