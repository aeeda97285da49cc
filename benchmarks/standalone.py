"""What `run` costs: python -m benchmarks.standalone EVENTS [memory] [posting] [million]

Rates stand beside those of a `Stream` on the same events, and times beside those of an empty folder, in the same run.
"""

import statistics
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import forecaster
from forecaster.events import Decoder, Event, encode
from forecaster.files.formats.files import read_events
from forecaster.services.ingest.replay import in_order
from tests.folder_rig import BEARER, FolderRig, post
from tests.rig import until

BATCH, DAY = 1000, 86400


@contextmanager
def new_rig():
    with TemporaryDirectory() as folder, closing(FolderRig(Path(folder))) as rig:
        yield rig


def megabytes(pid):
    """Resident, of the process and all below it."""
    status = Path(f"/proc/{pid}/status").read_text()
    children = [
        child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
    ]
    return int(status.partition("VmRSS:")[2].split()[0]) / 1000 + sum(map(megabytes, children))


def seconds_until_ready(rig, *options):
    began, process = time.perf_counter(), rig.start(*options)
    until(process.ready, 900)
    return process, time.perf_counter() - began


def memory(path):
    with new_rig() as rig:
        process, seconds = seconds_until_ready(rig, "--events", path)
        process.json("/page/overview")
        time.sleep(20)
        threads = process.json("/models")["in_use"]["threads"]
        print(f"Learned from {threads} threads in {seconds:.0f} s; {megabytes(process.process.pid):.0f} MB at rest")


def posting(path):
    records = [encode(event) for event in in_order(read_events([path], Decoder()))[:60_000]]
    batches = [records[first : first + BATCH] for first in range(0, len(records), BATCH)]
    with new_rig() as rig:
        process, _ = seconds_until_ready(rig)
        began = time.perf_counter()
        for batch in batches:
            assert post(process.address, "/events", b"\n".join(batch), BEARER)[0] == 200
        rate = len(records) / (time.perf_counter() - began)
    stream, began = forecaster.Stream(alerts="default"), time.perf_counter()
    for batch in batches:
        stream.update(batch)
    ratio = rate * (time.perf_counter() - began) / len(records)
    print(f"POST /events, while learning: {rate:.0f} events a second, {ratio:.2f} times a Stream that does not learn")


def million(_):
    """A million threads of the last year, and 20,000 of the last day, each with a title and a comment."""
    now = time.time()
    starts = [now - 3 * DAY - 360 * DAY * number / 1e6 for number in range(1_000_000)][::-1]
    starts += [now - 600 - DAY * number / 2e4 for number in range(20_000)][::-1]
    with new_rig() as rig:
        process, empty = seconds_until_ready(rig, "--model", "default")
        for first in range(0, len(starts), 1000):
            events = []
            for number, start in enumerate(starts[first : first + 1000], first):
                name = f"thread-{number}"
                events += [
                    Event(name, start, name, other={"title": f"The title of {name}"}),
                    Event(name, start + 9, "c"),
                ]
            rig.send(events)
        rig.kill()
        process, seconds = seconds_until_ready(rig, "--model", "default")
        times = []
        for _ in range(9):
            began = time.perf_counter()
            process.json("/top")
            times.append(time.perf_counter() - began)
        size = sum(file.stat().st_size for file in rig.folder.iterdir()) / 1e6
        print(f"Ready in {seconds:.1f} s, against {empty:.1f} s when empty; {size:.0f} MB on disk")
        print(f"{process.metric('live_threads'):.0f} live threads; {megabytes(process.process.pid):.0f} MB of memory")
        print(f"/top takes {statistics.median(times):.2f} s, and {max(times):.2f} s at worst")


if __name__ == "__main__":
    for wanted in sys.argv[2:] or ["memory", "posting", "million"]:
        {"memory": memory, "posting": posting, "million": million}[wanted](sys.argv[1])
