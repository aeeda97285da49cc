"""The learner at its limits, and what a switch of model costs a worker: python -m benchmarks.learner

The sample is filled straight into Redis, with as many threads as it ever holds. The learner starts with nothing
compiled, which is when it needs most memory.
"""

import os
import re
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.service import ordinary
from benchmarks.shared.harness import servers
from forecaster.engine.stored.codec import Codec
from forecaster.engine.ticks.sleep import RETIRED, Sleep
from forecaster.events.features import pack_features
from forecaster.learning.online.sample import MOST_THREADS, SPAN
from forecaster.model.modelfile import load_model, parse_model
from forecaster.redis.registry import Offer, Registry
from forecaster.services.worker.warmup import build_tables
from forecaster.threads import ages
from tests.rig import FORECASTER, T0, until
from tests.sites import DAY, site

FEATURES = ["author", *(f"tag{number}" for number in range(7))]


def fill(rig, mass):
    model, rng, threads = load_model(), np.random.default_rng(0), {}
    codec = Codec(model)
    for event in site(200, 0, 1000, mass=mass, pace=3):
        threads.setdefault(event.thread_id, codec.unpack(None)).count(event, model)
    kinds, pipeline = (
        sorted(threads.values(), key=lambda thread: thread.observed),
        rig.redis.pipeline(transaction=False),
    )
    for number, start in enumerate(np.linspace(T0, T0 + SPAN, MOST_THREADS).tolist()):
        kind = rng.integers(len(kinds))
        groups = np.frombuffer(kinds[kind].record, ages._GROUPS).copy()
        groups["time"] += start - kinds[kind].start
        # Values that tell the size and seldom recur give the largest tables.
        features = pack_features({name: f"{kind}-{rng.integers(100)}" for name in FEATURES})
        thread = replace(kinds[kind], start=start, record=groups.tobytes(), features=features, sleep=Sleep(RETIRED))
        pipeline.hset(rig.key("sample:retired"), f"t{number}", codec.pack(thread))
        pipeline.zadd(rig.key("sample:times"), {f"t{number}": start})
        pipeline.zadd(rig.key("sample:priorities"), {f"t{number}": number * 1e9})
    pipeline.hset(rig.key("meta"), "complete", T0 + SPAN + DAY)
    pipeline.execute()


def at_the_limit(mass):
    with servers() as rig, tempfile.TemporaryDirectory() as cache:
        registry = Registry(rig.store)
        fill(rig, mass)
        sample = sum(rig.redis.memory_usage(key, samples=0) for key in rig.redis.keys(rig.key("sample:*")))
        registry.make_offer(Offer(1, FEATURES, 7 * DAY))
        command, began = [*FORECASTER, "learn", "--redis", rig.redis_url, "--group", rig.group], time.perf_counter()
        with subprocess.Popen(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}) as learner:
            try:
                [entry] = until(lambda: registry.status().models, 600)
                peak = int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{learner.pid}/status").read_text())[1]) * 1024
            finally:
                learner.terminate()
        text = registry.model(entry["id"])
        print(
            f"threads of about {2.5 * mass:.0f} comments: sample {sample / 1e6:.0f} MB in Redis, "
            f"model {len(text) / 1e6:.1f} MB, learner {peak / 1e6:.0f} MB, "
            f"first model after {time.perf_counter() - began:.0f} s"
        )
        return parse_model(text)


def switch(model):
    """The longest time between two commits while a backlog drains, before and around a switch."""
    with servers() as rig:
        events, commits = ordinary(), []
        for first in range(0, len(events), 2000):
            rig.send(events[first : first + 2000])
        worker = rig.worker().worker
        worker._after_step = lambda step: step == "commit" and commits.append(time.perf_counter())
        rig.wait_for(len(events) // 2)
        before = len(commits)
        build_tables(model, worker._settings)
        worker.offer(model, time.time())
        rig.wait_for(len(events))
        gaps = np.diff(commits)
        print(
            f"longest batch: {gaps[2 : before - 1].max():.2f} s before, {gaps[before - 1 :].max():.2f} s from then on"
        )


if __name__ == "__main__":
    at_the_limit(400)
    switch(at_the_limit(8))
