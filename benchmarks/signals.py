"""Votes and snapshots through a worker: python -m benchmarks.signals PART FILE

votes   FILE has comments. Its first 20,000 events get simulated votes, whose CPU time is set against theirs
polled  FILE has the columns thread_id, thread_ts, ts, comments and votes. Its snapshots go through `serve` with its
        learner, a hundredth at a time, and the last counts and the live checks are reported
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.shared.checkouts import HERE, Checkout
from benchmarks.shared.harness import brokers, drain, fill
from benchmarks.sustained import QUIET, cpu_per_event
from forecaster.events import Decoder
from forecaster.files.formats.files import read_events
from forecaster.services.ingest.replay import in_order
from tests.rig import until, write_events
from tests.sites import by_time, single_votes, voted

ROUNDS, STEPS = 3, 100
FIELDS = {"snapshot_ts": "ts", "thread_count": "comments"}


def votes(new_rig, path):
    comments = in_order(read_events([path], Decoder()))[:20_000]
    cast = [vote for vote in single_votes(voted(comments, 0, each=12)) if vote.ts <= comments[-1].ts]
    both = by_time(comments + cast)
    with tempfile.TemporaryDirectory() as folder:
        ours, file = Checkout("this", HERE, Path(folder, "model.json")), write_events(Path(folder, "all.jsonl"), both)
        subprocess.run(
            ours.command("fit", file, "--max-age", "1d", "--signals", "votes", "--out", ours.model), check=True
        )
        for _ in range(ROUNDS):
            alone, mixed = (cpu_per_event(drain(new_rig, some, ours.serve, *QUIET))[0] for some in (comments, both))
            each = (mixed * len(both) - alone * len(comments)) / len(cast)
            print(
                f"with {len(cast) / len(comments):.1f} votes an event, a vote takes {each:.0f} µs and a comment "
                f"{alone:.0f}: {each / alone:.2f} times as long",
                flush=True,
            )


def polled(new_rig, path):
    snapshots = in_order(read_events([path], Decoder(FIELDS, signals=["votes"])))
    with new_rig() as rig:
        worker = rig.process("--learn", "--signals", "votes", "--horizons", "1h,6h", "--score-sample", "0.1", *QUIET)
        for some in np.array_split(np.arange(len(snapshots)), STEPS):
            fill(rig, snapshots[some[0] : some[-1] + 1])
            until(lambda sent=some[-1] + 1: rig.offset() >= sent, 600)
            time.sleep(1)  # for the learner
        last = {one.thread_id: one.thread_count for one in snapshots}
        wrong = sum(count != last[name] for name, count in rig.counts().items()) + len(last) - len(rig.counts())
        models = worker.json("/models")
        print(f"{len(snapshots):,} snapshots of {len(last):,} threads; {wrong} last counts are wrong")
        print(f"candidates: {models['learner']['candidates']}; in use: {models['in_use']['about']}")
        for horizon in ("1h", "6h"):
            checks = worker.metric("scored_forecasts_total", horizon=horizon)
            inside = worker.metric("interval_outcomes_total", horizon=horizon, interval="0.95", outcome="inside")
            print(f"{horizon}: {inside / checks:.1%} of {checks:,.0f} live checks were inside the 95% interval")
        resident = int(Path(f"/proc/{worker.process.pid}/statm").read_text().split()[1])
        print(f"the worker holds {resident * os.sysconf('SC_PAGE_SIZE') / 1e6:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["votes", "polled"])
    parser.add_argument("file")
    parser.add_argument("--broker", choices=["tansu", "apache"], default="apache")
    args = parser.parse_args()
    with brokers(args.broker) as rigs:
        {"votes": votes, "polled": polled}[args.part](rigs, args.file)
