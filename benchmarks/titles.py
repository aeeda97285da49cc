"""What titles cost a worker: python -m benchmarks.titles EVENTS [--sustained] [--rounds N]

The posts in the file need a `title`. A model is fitted on the first events, and those are drained as a backlog by
two workers at once, so that both meet the same load: one under that model, and one under the same with no feature.
The records hold the titles for both. With --sustained, the stream is that of `benchmarks.sustained`, with every tick
that a live site would bring.
"""

import argparse
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from benchmarks.shared.checkouts import HERE, Checkout
from benchmarks.shared.harness import drain, servers
from benchmarks.sustained import DAY, QUIET, cpu_per_event, crowded, until_all_retire
from forecaster.events import Decoder
from forecaster.files.formats.files import read_events
from forecaster.learning.fit import fit
from forecaster.model.modelfile import save_model
from forecaster.services.ingest.replay import in_order
from forecaster.threads.gather import gather

EVENTS = 40_000


def save_models(events, folder):
    """The files of a model that reads titles, and of the same one with no feature."""
    model = fit(gather(events, ["title"]).cut(DAY))
    if not model.effects.features[0].words:
        raise SystemExit("the titles in this file have no effect, so there is nothing to measure")
    files = Path(folder, "with.json"), Path(folder, "without.json")
    save_model(model, files[0])
    save_model(model.with_effects(replace(model.effects, features=())), files[1])
    return files


def backlog(events, checkout):
    return drain(servers, events, checkout.serve, *QUIET)


def sustained(events, checkout):
    with servers() as rig:
        return until_all_retire(rig, crowded(events), checkout, *QUIET)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("events")
    parser.add_argument("--sustained", dest="run", action="store_const", const=sustained, default=backlog)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()

    events = in_order(read_events([args.events], Decoder(features=["title"])))[:EVENTS]
    ratios = []
    with servers():  # Tansu is unpacked at its first start, which two threads must not do at once
        pass
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        checkouts = [Checkout(file.stem, HERE, file) for file in save_models(events, folder)]
        for _ in range(args.rounds):
            runs = [pool.submit(args.run, events, checkout) for checkout in checkouts]
            with_titles, without = (cpu_per_event(run.result())[0] for run in runs)
            ratios.append(with_titles / without)
            print(f"{with_titles:.0f} µs an event with titles, and {without:.0f} without", flush=True)
    print(f"Titles take {statistics.median(ratios):.3f} times the worker's CPU time")


if __name__ == "__main__":
    main()
