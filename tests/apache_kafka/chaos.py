"""Random faults during a replay, with learning on: python -m tests.apache_kafka.chaos [FAULTS SEED]

Three brokers, Valkey with a replica under Sentinel, and two or three workers. A fault waits for no rebalance and no
recovery, except that a broker or Valkey is harmed only while the data has another copy.
"""

import os
import random
import signal
import sys
import tempfile
import threading
import time
import uuid
from collections import Counter
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from confluent_kafka import Producer
from redis import RedisError

from forecaster.engine.stored.codec import read_state
from forecaster.events import encode
from forecaster.kafka.topics import ensure
from forecaster.model.modelfile import load_model
from forecaster.model.simulate import simulate
from tests.apache_kafka.cluster import apache_kafka
from tests.redis.topologies import Replicated, client
from tests.rig import Rig, until, without_ids

# No thread retires, since when it does depends on the wall clock.
OPTIONS = "--retire-after", "1000d", "--first-tick", "2h"
PARTITIONS, EVENTS_A_FAULT = 4, 1500


class Havoc:
    def __init__(self, rig, cluster, redis, rng):
        self.rig, self.cluster, self.redis, self.rng = rig, cluster, redis, rng
        self.workers = [self.new_worker() for _ in range(2)]
        self.timers = []

    def kill_worker(self):
        self.replace(signal.SIGKILL)

    def stop_worker(self):
        self.replace(signal.SIGTERM)

    def scale(self):
        if len(self.workers) > 2:
            self.workers.pop(0).process.terminate()
        else:
            self.workers.append(self.new_worker())

    def freeze_worker(self):
        self.pause(self.rng.choice(self.workers), 10)

    def kill_learner(self):
        """The workers' only children are learners."""
        for child in until(self.learners):
            with suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)

    def kill_leader(self):
        self.cluster.heal()
        self.cluster.node(self.cluster.replicas(self.rig.input, self.rng.randrange(PARTITIONS)).leader).stop()

    def kill_coordinator(self):
        self.cluster.heal()
        self.cluster.node(self.cluster.coordinator(self.rig.group)).stop()

    def stop_broker(self):
        self.cluster.heal()
        self.rng.choice(self.cluster.brokers).shut_down()

    def freeze_broker(self):
        self.cluster.heal()
        self.pause(self.rng.choice(self.cluster.brokers), 8)

    def kill_redis(self):
        """The replica is cut off first, so that the last writes are lost."""
        until(self.redis.can_fail_over)
        replica = next(node for node in self.redis.nodes if node is not self.redis.primary())
        replica.process.send_signal(signal.SIGSTOP)
        client(self.redis.primary()).client_kill_filter(_type="replica")
        time.sleep(0.5)
        self.redis.primary().process.kill()
        replica.process.send_signal(signal.SIGCONT)
        self.redis.replace_primary()

    def freeze_redis(self):
        """Long enough for a failover, after which two servers each believe that they are the primary."""
        until(self.redis.can_fail_over)
        self.pause(self.redis.primary(), 6).join()

    def empty_redis(self):
        client(self.redis.primary()).flushall()

    FAULTS = (
        *(kill_worker, stop_worker, scale, freeze_worker, kill_learner),
        *(kill_leader, kill_coordinator, stop_broker, freeze_broker),
        *(kill_redis, freeze_redis, empty_redis),
    )

    def new_worker(self):
        """Some let threads sleep, so that partitions also pass between workers that set their timers differently."""
        return self.rig.process(*OPTIONS, "--learn", "--min-change", self.rng.choice(["0", "35%", "35%"]))

    def replace(self, number):
        self.workers.pop(self.rng.randrange(len(self.workers))).process.send_signal(number)
        self.workers.append(self.new_worker())

    def pause(self, server, seconds):
        process = server.process
        process.send_signal(signal.SIGSTOP)
        self.timers.append(threading.Timer(seconds, process.send_signal, [signal.SIGCONT]))
        self.timers[-1].start()
        return self.timers[-1]

    def learners(self):
        found = []
        for worker in self.workers:
            for listing in Path(f"/proc/{worker.process.pid}/task").glob("*/children"):
                with suppress(OSError):
                    found += map(int, listing.read_text().split())
        return found

    def check_workers(self):
        for worker in self.workers:
            assert worker.process.poll() is None, worker.output()


def offset(rig):
    with suppress(RedisError):
        return rig.offset()


def history(packed):
    """What a state holds whatever the model."""
    thread = read_state(packed)
    return thread.start, thread.source, thread.observed, thread.sequence, thread.record


def chaos(cluster, faults, seed):
    rng, events = random.Random(seed), faults * EVENTS_A_FAULT
    stream = without_ids(simulate(load_model(), events // 2, seed, 10 * 86400, 86400)[:events])
    assert len(stream) == events
    with ExitStack() as stack:
        redis = Replicated(stack, stack.enter_context(tempfile.TemporaryDirectory()))
        names = {f"{side}_topic": f"chaos-{uuid.uuid4().hex[:10]}" for side in ("input", "output")}
        for name in names.values():
            ensure(cluster.broker, name, PARTITIONS, 3, {"min.insync.replicas": "2"})
        rig = stack.enter_context(closing(Rig(cluster.address, redis.url, PARTITIONS, **names)))
        # It keeps trying, and its sequence numbers keep it from writing anything twice. kafka-python's can jam for good
        # when a broker freezes, which a worker survives by making a new one.
        settings = {"bootstrap.servers": cluster.address, "enable.idempotence": True, "partitioner": "murmur2"}
        producer = Producer(settings | {"request.timeout.ms": 5000, "message.timeout.ms": 900_000, "log_level": 0})
        havoc, failures = Havoc(rig, cluster, redis, rng), []
        plan = [fault for _ in range(faults) for fault in rng.sample(Havoc.FAULTS, len(Havoc.FAULTS))][:faults]
        for index, fault in enumerate(plan):
            before, patience = offset(rig), time.monotonic() + rng.uniform(0, 8)
            for event in stream[index * EVENTS_A_FAULT : (index + 1) * EVENTS_A_FAULT]:
                producer.produce(
                    rig.input, encode(event), event.thread_id, on_delivery=lambda error, _: failures.append(error)
                )
            # Strike while work is under way, or while the workers are still recovering.
            until(lambda: offset(rig) != before or time.monotonic() > patience)  # noqa: B023  (called at once)
            print(f"{fault.__name__} at record {offset(rig)} of {(index + 1) * EVENTS_A_FAULT}", file=sys.stderr)
            fault(havoc)
            havoc.check_workers()
        for timer in havoc.timers:
            timer.join()
        cluster.heal()
        until(redis.can_fail_over)
        producer.flush(120)
        assert failures == [None] * events
        rig.redis.connection_pool.disconnect()
        until(lambda: havoc.check_workers() or (offset(rig) == events and rig.settled(havoc.workers)), 600)
        states, models = rig.states(), {message["model"] for message in rig.forecasts()}
        for worker in havoc.workers:
            worker.terminate()

        calm = stack.enter_context(closing(Rig(cluster.address, redis.url, PARTITIONS, input_topic=rig.input)))
        calm.process(*OPTIONS, "--conflate")
        until(lambda: calm.offset() == events, 600)
        expected, newest = calm.states(), rig.newest()
        truth = Counter(event.thread_id for event in stream)
        published = {(message["thread_id"], message["observed"]) for message in rig.forecasts("event")}
        return {
            "threads": len(truth),
            "models used": len(models),
            "wrong counts": sum(newest[name]["observed"] != count - 1 for name, count in truth.items()),
            "wrong histories": sum(history(states[name]) != history(expected[name]) for name in truth),
            "forecasts never published": sum((name, n) not in published for name in truth for n in range(truth[name])),
        }


if __name__ == "__main__":
    with apache_kafka(3) as brokers:
        report = chaos(brokers, *map(int, sys.argv[1:] or (50, 1)))
    print(report)
    sys.exit(any(count for name, count in report.items() if name not in ("threads", "models used")))
