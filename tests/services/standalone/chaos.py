"""Killing `run` at random moments: python -m tests.services.standalone.chaos KILLS SEED

It follows a forum's stand-in that often fails, and delivers to a webhook that often fails. The counts and the alerts'
ids must be those of an undisturbed run.
"""

import random
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.folder_rig import FolderRig
from tests.rig import until
from tests.services.ingest.stand_ins import DiscourseSite, simulated_site, true_counts
from tests.services.notifier.stand_ins import Service

POSTS_A_KILL = 40
RULES = (
    '[[threshold]]\nname = "big"\nat_least = 25\nwithin = "1h"\nprobability = 0.7\n[[surge]]\nname = "s"\nwithin = "1h"'
)


def outcome(posts, kills, rng, folder):
    """The counts, and the ids that were delivered. With no kills, nothing fails either."""
    (rules := folder.with_suffix(".toml")).write_text(RULES)
    truth, share = true_counts(posts), 0.2 * bool(kills)
    with ExitStack() as stack:
        rig, site = stack.enter_context(closing(FolderRig(folder))), DiscourseSite(fault_rate=share)
        receiver = Service(stack, lambda _: 503 if rng.random() < share else 200)
        following = "--follow", "discourse", "--url", stack.enter_context(site.serving())
        options = *following, "--model", "default", "--alerts", rules, "--to", receiver.url
        for kill in range(kills):
            site.add(posts[kill * POSTS_A_KILL : (kill + 1) * POSTS_A_KILL])
            asked, process = len(site.asked), rig.start(*options)
            if kill == 0 or rng.random() < 0.9:  # and otherwise while it starts
                until(lambda: len(site.asked) > asked, 300)  # noqa: B023
            time.sleep(rng.uniform(0, rng.choice([0.05, 0.6, 1.5])))
            assert process.process.poll() is None, process.output()
            rig.kill()
            process.stop()
        site.add(posts[kills * POSTS_A_KILL :])
        process = rig.start(*options)
        until(lambda: process.ready() and process.metric("follow_events_total"), 300)
        until(lambda: sum(filter(None, rig.counts(truth).values())) >= sum(truth.values()), 300)
        time.sleep(0.5)  # for the courier to count what waits
        until(lambda: process.values("notifier_lag_records") == [0], 300)
        return rig.counts(truth), {alert["alert_id"] for alert in receiver.taken()}, len(receiver.taken())


def compare(kills, seed, folder):
    """The posts are recent enough to raise alerts, however long the undisturbed run takes."""
    posts = simulated_site(POSTS_A_KILL * (kills + 1), span=240, seed=seed)
    counts, ids, _ = outcome(posts, 0, random.Random(seed), folder / "undisturbed")
    counts_after, ids_after, deliveries = outcome(posts, kills, random.Random(seed), folder / "killed")
    assert counts == counts_after == true_counts(posts)
    assert ids == ids_after != set()
    return f"{kills} kills: {len(counts)} exact counts, and the same {len(ids)} alerts in {deliveries} deliveries"


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        print(compare(int(sys.argv[1]), int(sys.argv[2]), Path(temporary)))
