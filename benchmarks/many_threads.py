"""`POST /threads` for 500 ids while the worker is under load: python -m benchmarks.many_threads [EVENTS_PER_SECOND]

A steady stream of simulated events runs throughout. Spells without requests alternate with spells of two requests a
second, and of requests back to back. The stream's delay is from sending some events until Redis has their offset.
"""

import json
import random
import sys
import threading
import time
from collections import defaultdict
from contextlib import closing
from http.client import HTTPConnection

import numpy as np

from benchmarks.service import ordinary
from benchmarks.shared.harness import WARM, cpu_seconds, fill, servers
from tests.rig import until

IDS, ROUNDS, SPELL, SENDS_PER_SECOND = 500, 3, 4.0, 10
PAUSES = {"no requests": None, "two requests a second": 0.5, "requests back to back": 0.0}


def ask(worker, ids):
    """The seconds that it took."""
    began = time.perf_counter()
    with closing(HTTPConnection(worker.address)) as connection:
        connection.request("POST", "/threads", json.dumps({"ids": ids}))
        answer = connection.getresponse().read()
    seconds = time.perf_counter() - began
    assert [one["thread_id"] for one in json.loads(answer)["threads"]] == ids
    return seconds


def cpu_of(worker, work):
    before = cpu_seconds([worker.process])
    work()
    return cpu_seconds([worker.process]) - before


def spell(rig, worker, events, candidates, every):
    """Stream the events at an even pace. Returns the stream's delays and the requests' times."""
    delays, times, over = [], [], threading.Event()

    def client():
        while not over.is_set():
            times.append(ask(worker, random.sample(candidates, IDS)))
            over.wait(max(every - times[-1], 0))

    asking = threading.Thread(target=client if every is not None else None)
    asking.start()
    sends = round(SPELL * SENDS_PER_SECOND)
    size, offset, began = len(events) // sends, rig.offset(), time.perf_counter()
    unsent, awaited = list(range(sends)), []
    while unsent or awaited:
        if unsent and time.perf_counter() >= began + unsent[0] / SENDS_PER_SECOND:
            number = unsent.pop(0)
            awaited.append((offset + size * (number + 1), time.perf_counter()))
            rig.send(events[size * number : size * (number + 1)])
        reached = rig.offset()
        while awaited and awaited[0][0] <= reached:
            delays.append(time.perf_counter() - awaited.pop(0)[1])
        time.sleep(0.005)
    over.set()
    asking.join()
    return delays, times


def main(per_second=1000):
    events, per_spell = ordinary(), int(per_second * SPELL)
    # The stream's clock runs at real time, as it does live.
    live = [one._replace(ts=events[WARM].ts + index / per_second) for index, one in enumerate(events[WARM:])]
    assert len(live) >= ROUNDS * len(PAUSES) * per_spell, "there are too few events for this rate"
    candidates = sorted({event.thread_id for event in events[:WARM]})
    random.seed(0)
    with servers() as rig:
        fill(rig, events[:WARM])
        worker = rig.process()
        until(lambda: rig.offset() >= WARM, 600)
        ask(worker, candidates[:IDS])
        some = random.sample(candidates, IDS)
        together = cpu_of(worker, lambda: [ask(worker, some) for _ in range(20)]) / 20
        singly = cpu_of(worker, lambda: [worker.json(f"/threads/{name}") for name in some])
        print(f"CPU for {IDS} ids: {1000 * together:.0f} ms, and {singly / together:.0f} times that when asked singly")

        delays, times = defaultdict(list), defaultdict(list)
        for number, name in enumerate(list(PAUSES) * ROUNDS):
            own = live[number * per_spell : (number + 1) * per_spell]
            measured = spell(rig, worker, own, candidates, PAUSES[name])
            delays[name] += measured[0]
            times[name] += measured[1]
    for name in PAUSES:
        ratio = np.median(delays[name]) / np.median(delays["no requests"])
        line = (
            f"{per_second} events/s, {name}: stream's delay {summary(delays[name])}, {ratio:.2f} times that with none"
        )
        print(line + (f"; request {summary(times[name])}" if times[name] else ""))


def summary(seconds):
    return f"median {1000 * np.median(seconds):.0f} ms, longest {1000 * max(seconds):.0f} ms"


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
