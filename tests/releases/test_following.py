"""`follow` goes on from the position that a release stored. See `record_following.py`."""

import gzip
import json
from pathlib import Path

import pytest

from tests.releases.deployment import Deployment
from tests.releases.record_following import SITES, going_on
from tests.releases.test_releases import same

RECORDINGS = sorted(Path(__file__).parent.glob("*/following/recorded.json.gz"))


def without_address(event):
    """A forum's links hold the stand-in's port."""
    return {name: value for name, value in event.items() if "//127.0.0.1:" not in str(value)}


def counted(events, recorded):
    """The releases sent no snapshots. Nor did they keep which stories were alive, so those are sent once more."""
    new = {event.get("event_id") for event in recorded["after"]}
    return [
        event
        for event in events
        if "snapshot_ts" not in event and (event.get("event_id") != event["thread_id"] or event["event_id"] in new)
    ]


@pytest.mark.parametrize("source", SITES)
@pytest.mark.parametrize("path", RECORDINGS, ids=lambda path: path.parts[-3])
def test_follower_fills_the_gap_and_copies_what_the_release_did(path, source, tmp_path):
    recorded = json.loads(gzip.decompress(path.read_bytes()))[source]
    with Deployment(tmp_path) as deployment:
        today = going_on(
            deployment, source, recorded, lambda events: len(counted(events, recorded)) >= len(recorded["after"])
        )
    today = counted(today, recorded)
    assert len(today) == len(recorded["after"]) > 20
    assert [pair for pair in zip(map(without_address, recorded["after"]), today, strict=True) if not same(*pair)] == []
