"""Quix Streams, counting per key in RocksDB with no changelog, and publishing a message of a given size.

python benchmarks/peers/quix.py BROKERS INPUT OUTPUT SIZE. It prints the count so far.
"""

import sys
import tempfile
from itertools import count

from quixstreams import Application


def main(brokers, source, target, size):
    seen, padding = count(1), "x" * (int(size) - 60)

    def counted(event, state):
        state.set("count", total := state.get("count", 0) + 1)
        if (done := next(seen)) % 500 == 0:
            print(done, flush=True)
        return {"thread_id": event["thread_id"], "count": total, "padding": padding}

    with tempfile.TemporaryDirectory() as folder:
        options = {
            "auto_offset_reset": "earliest",
            "use_changelog_topics": False,
            "state_dir": folder,
            "loglevel": "ERROR",
        }
        application = Application(
            brokers, consumer_group=f"{target}-quix", consumer_extra_config={"session.timeout.ms": 6000}, **options
        )
        application.dataframe(application.topic(source)).apply(counted, stateful=True).to_topic(
            application.topic(target)
        )
        application.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
