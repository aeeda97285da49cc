"""`serve` on simulated threads: python -m benchmarks.service [throughput] [latency] [scale] [start]

Every measurement gets a new Tansu and a new Valkey, on this machine. `serve` has its defaults: the built-in model,
three horizons, three intervals, two rankings per horizon, ticks and live scoring.
"""

import json
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from kafka import TopicPartition

from benchmarks.shared.harness import PARTITIONS, WARM, drain, relay, serve, servers, show, timed
from forecaster.events import Event
from forecaster.kafka.producer import partition_for
from forecaster.model.modelfile import load_model
from forecaster.model.simulate import simulate
from tests.rig import T0, run, thread, until, write_events

EVENTS, ROUNDS = 60_000, 3


def ordinary():
    """A site's mix of small and large threads, with hundreds of them active in each batch."""
    return simulate(load_model(), 12_000, 0, 6 * 3600, 6 * 3600)[:EVENTS]


def busy():
    rng = np.random.default_rng(0)
    posts = [Event(f"t{number}", T0, f"t{number}") for number in range(100)]
    names = (posts[number].thread_id for number in rng.integers(100, size=2 * EVENTS))
    return posts + [Event(name, T0 + index / 10, f"c{index}", name) for index, name in enumerate(names)]


def throughput():
    runs = (
        ("heavy threads", ordinary(), (), "messages"),
        ("--conflate, busy threads", busy(), ("--conflate",), "events"),
    )
    for name, events, options, by in runs:
        rounds = [(drain(servers, events, relay), drain(servers, events, serve, *options)) for _ in range(ROUNDS)]
        limits, ours = zip(*rounds, strict=True)
        show("relay", limits, limits)
        show(name, ours, limits, by)


def delays(events, per_second, consumer):
    """From handing an event to the producer until a consumer has its output."""
    sent, arrived = {}, {}
    with servers() as rig, consumer(rig) as (_, done, _):
        reader = rig.broker.client("consumer", fetch_max_wait_ms=100)
        reader.assign([TopicPartition(rig.output, 0)])
        reader.seek(TopicPartition(rig.output, 0), 0)

        def read():
            while len(arrived) < len(events):
                for records in reader.poll(1000, 5000).values():
                    now = time.perf_counter()
                    for message in (json.loads(record.value) for record in records):
                        if message.get("trigger") != "tick":
                            arrived[message["thread_id"], message.get("ts", message.get("as_of"))] = now

        reading = threading.Thread(target=read, daemon=True)
        reading.start()
        rig.send(events[:WARM])
        until(lambda: done() >= WARM and len(arrived) >= WARM)
        time.sleep(3)
        began, step = time.perf_counter(), round(per_second / 100)
        for first in range(WARM, len(events), step):
            time.sleep(max(began + (first - WARM) / per_second - time.perf_counter(), 0))
            sent |= dict.fromkeys((event[:2] for event in events[first : first + step]), time.perf_counter())
            rig.send(events[first : first + step])
        reading.join(300)
        reader.close()
    return 1000 * np.quantile([arrived[key] - at for key, at in sent.items()], [0.5, 0.99])


def latency():
    events = ordinary()
    quarter = drain(servers, events, serve).events / 4
    # The stream's clock runs at real time, as it does live.
    events = events[:WARM] + [
        event._replace(ts=events[WARM].ts + index / quarter) for index, event in enumerate(events[WARM : WARM + 25_000])
    ]
    limit, ours = (delays(events, quarter, consumer) for consumer in (relay, serve))
    print(f"latency at {quarter:.0f}/s, p50 and p99 in ms: relay {limit.round()}, serve {ours.round()}")
    print(f"p99 is {ours[1] - limit[1]:.0f} ms over the relay's")


def at_scale(live):
    """Copies of one real state fill Redis, as streaming a million posts would measure the broker's ageing."""
    with servers() as rig:
        names = [f"t{number}" for number in range(live)]
        rig.send(thread("seed", range(60, 540, 60)))
        worker = rig.process("--first-tick", "1d")
        rig.wait_for(9)
        worker.terminate()
        state, empty = rig.states()["seed"], rig.redis.info()["used_memory"]
        sets = [key.decode().partition("}:")[2] for key in rig.redis.keys("*}:top:*")] + ["due"]
        for number in range(PARTITIONS):
            own = [name for name in names if partition_for(name.encode(), PARTITIONS) == number]
            for first in range(0, len(own), 5000):
                some = own[first : first + 5000]
                rig.redis.mset({rig.key(f"thread:{name}", number): state for name in some})
                for name in sets:
                    scores = (T0 + 86400 if name == "due" else 0) + np.random.default_rng(first).random(len(some))
                    rig.redis.zadd(rig.key(name, number), dict(zip(some, scores.tolist(), strict=True)))
        each = (rig.redis.info()["used_memory"] - empty) / live
        picks = np.random.default_rng(0).integers(live, size=EVENTS).tolist()
        for first in range(0, EVENTS, 2000):
            rig.send(Event(names[picks[i]], T0 + 600 + i / 100, f"n{i}") for i in range(first, first + 2000))
        with serve(rig, "--first-tick", "1d") as running:
            speed, worker = timed(rig, running, EVENTS + 9).events, rig.workers[-1]
        assert worker.metric("live_threads") > live / 2
        memory = next(one.value for one in worker.samples() if one.name == "process_resident_memory_bytes")
    print(f"{live:,} live threads: {speed:.0f} events/s, worker {memory / 1e6:.0f} MB, Redis {each:.0f} bytes a thread")
    return speed


def scale():
    small, large = at_scale(100_000), at_scale(1_000_000)
    print(f"a million against 100,000: {large / small:.2f} times the throughput")
    with servers() as rig:
        rig.process()
        events = thread("large", range(1, 2000))
        largest = 0
        for count in range(100, 2001, 10):
            rig.send(events[:count][-10 if largest else 0 :])
            rig.wait_for(count)
            largest = max(largest, *(rig.redis.memory_usage(key) for key in rig.redis.keys("*:thread:large")))
        print(f"the largest state seen takes {largest} bytes")


def start():
    with tempfile.TemporaryDirectory() as folder:
        events = write_events(Path(folder, "events.jsonl"), thread("a", range(60, 600, 60)))
        for arguments in (["--help"], ["predict", events]):
            times = []
            for _ in range(6):
                began = time.perf_counter()
                run(*arguments, check=True)
                times.append(time.perf_counter() - began)
            print(f"{arguments[0]}: {statistics.median(times[1:]):.2f} s")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("throughput", "latency", "scale", "start"):
        {"throughput": throughput, "latency": latency, "scale": scale, "start": start}[name]()
