"""Random faults during a replay, against an undisturbed run: python -m tests.chaos [EVENTS FAULTS SEED]"""

import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing

from forecaster.model.modelfile import load_model
from forecaster.model.simulate import simulate
from forecaster.stream.embedded import kafka_server, redis_server
from tests.rig import Rig, restart, until

# No thread retires, since when it does depends on the wall clock.
OPTIONS = "--retire-after", "1000d", "--first-tick", "2h"


class Havoc:
    def __init__(self, rig, kafka, redis, rng):
        self.rig, self.kafka, self.redis, self.rng = rig, kafka, redis, rng
        self.workers = [rig.process(*OPTIONS) for _ in range(2)]

    def kill_worker(self):
        self.replace(signal.SIGKILL)

    def stop_worker(self):
        self.replace(signal.SIGTERM)

    def scale(self):
        if len(self.workers) > 2:
            self.workers.pop(0).process.terminate()
        else:
            self.workers.append(self.rig.process(*OPTIONS))

    def freeze_worker(self):
        self.pause(self.rng.choice(self.workers), 10)

    def pause_redis(self):
        self.pause(self.redis, 6)

    def pause_broker(self):
        self.pause(self.kafka, 6)

    def restart_redis(self):
        restart(self.redis)
        self.rig.redis.connection_pool.disconnect()
        until(lambda: not self.rig.redis.info()["loading"])

    def empty_redis(self):
        self.rig.redis.flushall()

    def replace(self, number):
        self.workers.pop(self.rng.randrange(len(self.workers))).process.send_signal(number)
        self.workers.append(self.rig.process(*OPTIONS))

    def pause(self, server, seconds):
        server.process.send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        server.process.send_signal(signal.SIGCONT)

    FAULTS = kill_worker, stop_worker, scale, freeze_worker, pause_redis, pause_broker, restart_redis, empty_redis


def chaos(events, faults, seed):
    rng = random.Random(seed)
    stream = simulate(load_model(), events // 4, seed, 10 * 86400, 86400)[:events]
    assert len(stream) == events
    # Without ids nothing but the commit order keeps a redelivered comment from counting twice.
    stream = [event._replace(event_id=None) if event.parent_id else event for event in stream]
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        kafka = stack.enter_context(kafka_server())
        redis = stack.enter_context(redis_server("--dir", folder, "--appendonly", "yes"))
        rig = stack.enter_context(closing(Rig(kafka.address, f"redis://{redis.address}", 4)))
        havoc = Havoc(rig, kafka, redis, rng)
        plan = [fault for _ in range(faults) for fault in rng.sample(Havoc.FAULTS, len(Havoc.FAULTS))][:faults]
        for index, fault in enumerate(plan):
            until(lambda: rig.settled(havoc.workers), 300)
            before = rig.offset()
            rig.send(stream[index * events // faults : (index + 1) * events // faults])
            until(lambda: rig.offset() != before)  # noqa: B023  (called at once); strike while work is under way
            time.sleep(rng.uniform(0, 0.1))
            print(f"{fault.__name__} at record {rig.offset()}", file=sys.stderr)
            fault(havoc)
        until(lambda: rig.offset() == events and rig.settled(havoc.workers), 600)
        states = rig.states()
        for worker in havoc.workers:
            worker.terminate()

        calm = stack.enter_context(closing(Rig(kafka.address, rig.redis_url, 4, input_topic=rig.input)))
        calm.process(*OPTIONS)
        until(lambda: calm.offset() == events, 600)
        expected, newest = calm.states(), rig.newest()
        truth = Counter(event.thread_id for event in stream)
        published, due = ({repr(message) for message in each.forecasts("event")} for each in (rig, calm))
        return {
            "threads": len(truth),
            "wrong states": sum(states.get(name) != expected[name] for name in truth),
            "wrong counts": sum(newest[name]["observed"] != count - 1 for name, count in truth.items()),
            "forecasts never published": len(due - published),
        }


if __name__ == "__main__":
    report = chaos(*map(int, sys.argv[1:] or (100_000, 24, 0)))
    print(report)
    sys.exit(any(count for name, count in report.items() if name != "threads"))
