"""Fresh servers, the consumers that are compared, and how each is timed."""

import os
import statistics
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from forecaster.model.asked import at_ages
from forecaster.model.messages import Layout
from forecaster.model.modelfile import load_model
from forecaster.model.predict import always, predict
from forecaster.model.simulate import simulate
from forecaster.services.embedded import kafka_server, redis_server
from forecaster.threads.gather import gather
from tests.apache_kafka.cluster import apache_kafka
from tests.rig import Rig, until

PARTITIONS, WARM = 4, 10_000  # events that are read before the clock starts


class Rate(NamedTuple):
    """Per second of wall time; and the processor's microseconds per message."""

    events: float
    messages: float
    own_cpu: float
    redis_cpu: float


@contextmanager
def brokers(kind):
    """Gives a function that makes a rig. Tansu slows as it fills, so each has its own. A JVM warms up, and stays."""
    with ExitStack() as stack:
        shared = stack.enter_context(apache_kafka()).address if kind == "apache" else None
        yield partial(servers, shared)


@contextmanager
def servers(address=None, partitions=PARTITIONS):
    with ExitStack() as stack:
        address, redis = address or stack.enter_context(kafka_server()).address, stack.enter_context(redis_server())
        rig = stack.enter_context(closing(Rig(address, f"redis://{redis.address}", partitions)))
        rig.redis_process = redis.process
        yield rig


@cache
def message_size():
    corpus = gather(simulate(load_model(), 100, 0, 3600, 3600))
    messages = predict(
        always(load_model()), at_ages(corpus, None), Layout([3600.0, 21600.0, 86400.0], [0.5, 0.8, 0.95])
    )
    return round(statistics.mean(map(len, messages))) + len(',"sequence":12345,"retired":false')


# A consumer gives its processes, and functions for the events and the messages that it has done.


@contextmanager
def peer(command, rig, *options):
    done = [0]
    with subprocess.Popen([*command, rig.brokers, rig.input, rig.output, *options], stdout=subprocess.PIPE) as process:
        threading.Thread(target=lambda: done.extend(map(int, process.stdout)), daemon=True).start()
        try:
            yield [process], lambda: done[-1], lambda: done[-1]
        finally:
            process.kill()


def relay(rig):
    return peer([sys.executable, "-m", "benchmarks.peers.relay"], rig, str(message_size()))


@contextmanager
def serve(rig, *options, workers=1):
    started = [rig.process(*options) for _ in range(workers)]
    yield [one.process for one in started], rig.offset, lambda: sum(one.metric("forecasts_total") for one in started)


def cpu_seconds(processes):
    fields = (Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split() for process in processes)
    return sum(int(one[11]) + int(one[12]) for one in fields) / os.sysconf("SC_CLK_TCK")


def timed(rig, consumer, last, finished=lambda: True):
    """From the moment that the first events are done, until `last` are, and `finished` says so."""
    processes, events, messages = consumer

    def reading():
        return events(), messages(), cpu_seconds(processes), cpu_seconds([rig.redis_process]), time.perf_counter()

    until(lambda: events() >= WARM, 600)
    before = reading()
    until(lambda: events() >= last and finished(), 400)
    read, sent, own, redis, seconds = (after - start for start, after in zip(before, reading(), strict=True))
    return Rate(read / seconds, sent / seconds, 1e6 * own / sent, 1e6 * redis / sent)


def fill(rig, events):
    for first in range(0, len(events), 2000):
        rig.send(events[first : first + 2000])


def drain(new_rig, events, consumer, *options):
    with new_rig() as rig:
        fill(rig, events)
        with consumer(rig, *options) as running:
            return timed(rig, running, len(events) // 500 * 500)


def show(name, rates, limits, by="messages"):
    """Medians of the rounds, and each round's ratio to the relay's."""
    middle = Rate(*map(statistics.median, zip(*rates, strict=True)))
    ratios = sorted(round(getattr(ours, by) / limit.messages, 2) for ours, limit in zip(rates, limits, strict=True))
    print(
        f"{name}: {middle.events:.0f} events/s, {middle.messages:.0f} messages/s, {ratios} times the relay; "
        f"CPU per message {middle.own_cpu:.0f} µs, and {middle.redis_cpu:.0f} in Redis",
        flush=True,
    )
