"""Threads of the rarer kinds open as a release stored them, and go on as they did there. See `record_threads.py`."""

import gzip
import json
import math
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace

import pytest

from forecaster.alerts.marks import Marks
from forecaster.engine.stored.codec import Codec, has_begun
from forecaster.engine.ticks.sleep import CONTENDING, PARKED, RETIRED
from forecaster.events import Decoder
from forecaster.events.title_words import title_words
from forecaster.model.modelfile import parse_model
from forecaster.threads.thread import THREAD_TS, Thread
from tests.releases.deployment import Deployment
from tests.releases.dump import TEXT
from tests.releases.record import HOUR, NOW
from tests.releases.record_threads import DULL, LOUD, going_on
from tests.releases.test_releases import same

RECORDINGS = sorted(Path(__file__).parent.glob("*/threads/recorded.json.gz"))


@pytest.fixture(scope="module", params=RECORDINGS, ids=lambda path: path.parts[-3])
def release(request):
    return SimpleNamespace(**json.loads(gzip.decompress(request.param.read_bytes())))


@pytest.fixture(scope="module")
def states(release):
    stored = {key.partition(":thread:")[2]: entry["value"] for key, entry in release.redis.items() if ":thread:" in key}
    return {name: state.encode(TEXT) for name, state in stored.items()}


@pytest.fixture(scope="module", params=["as stored", "written again"])
def threads(request, release, states):
    codec = Codec(parse_model(json.dumps(release.model).encode()))
    threads = {name: codec.unpack(state) for name, state in states.items()}
    if request.param == "written again":
        return {name: codec.unpack(codec.pack(thread)) for name, thread in threads.items()}
    return threads


@pytest.fixture(scope="module")
def today(release, tmp_path_factory):
    """What today's worker makes of the later records."""
    folder = tmp_path_factory.mktemp("threads")
    (model := folder / "model.json").write_text(json.dumps(release.model))
    with Deployment(folder) as deployment:
        deployment.restore(release.redis)
        deployment.send(release.events["before"])
        return going_on(deployment, model, release.events["after"])


def test_each_thread_holds_what_its_events_give(release, threads):
    counted, decoder = {}, Decoder()
    for [event] in map(decoder.read, release.events["before"]):
        counted.setdefault(event.thread_id, Thread()).add(event)
    assert threads.keys() == counted.keys()
    for thread in counted.values():  # release 0.3.0 kept the credit, and not yet the latest account's run beside it
        thread.accounts = thread.accounts and bytes([thread.accounts[0] % 16]) + thread.accounts[1:]
    # Release 0.3.0 kept no hints, and the features have a test of their own.
    for part in {field.name for field in fields(Thread)} - {"hints", "features"}:
        differing = [name for name in threads if getattr(threads[name], part) != getattr(counted[name], part)]
        assert differing == [], part


def test_flood_implied_comments_and_a_start_from_thread_ts_are_there(threads):
    flood, implied, dated = threads["flood"], threads["implied"], threads["dated"]
    assert (flood.observed, flood.repeats, len(flood.accounts)) == (46, 36, 1 + 3 * 6)
    assert (implied.observed, implied.unseen) == (30, (28, NOW - 1800, 30))
    assert (dated.start, dated.source, dated.has_post) == (NOW - HOUR - 900, THREAD_TS, False)
    assert [hint.start for hint in dated.hints] == [dated.start]


def test_deleted_thread_has_no_title_and_a_lone_deletion_has_not_begun(threads, states):
    deleted, lone = threads["deleted"], threads["only-deleted"]
    assert (deleted.deleted, deleted.sleep.stage, deleted.shown(), deleted.features) == (True, RETIRED, {}, b"")
    assert (lone.deleted, lone.closed_at, lone.start) == (True, NOW - 600, math.inf)
    assert [name for name, state in states.items() if not has_begun(state)] == ["only-deleted"]


def test_titles_words_are_the_hashes_that_they_are_today(release, threads):
    assert [feature["kind"] for feature in release.model["effects"]["features"]] == ["words"]
    for name, title in (("loud", LOUD), ("dull", DULL)):
        assert title_words(title) in threads[name].features
        assert threads[name].shown() == {"title": title}


def test_parked_threads_keep_their_marks_and_their_last_message(release, threads):
    assert {threads[name].sleep.stage for name in ("alerted", "watched")} == {PARKED}
    assert [threads[name].sleep.silence for name in ("alerted", "watched")] == [120 * 2**7, 0]
    assert sum(thread.sleep.stage == CONTENDING for thread in threads.values()) > 10
    alerted, watched = (Marks.unpack(threads[name].marks, 0, NOW) for name in ("alerted", "watched"))
    assert (alerted.of("big").alerts, alerted.of("surge").alerts) == (1, 1)
    assert (watched.of("surge").alerts, [since for since, _ in watched.of("surge").spans]) == (0, [NOW - 1500])
    for name, last in release.last_messages.items():
        expected = [part for one in last["horizons"] for part in (one["seconds"], one["mean"] - last["observed"])]
        assert list(threads[name].sleep.published) == ([] if last["retired"] else pytest.approx(expected, 1e-5, 1e-7))


def differences(recorded, today):
    def by_moment(messages):
        return {(one["thread_id"], one["sequence"], one["as_of"], one["trigger"]): one for one in messages}

    recorded, today = by_moment(recorded), by_moment(today)
    changed = {key for key in recorded.keys() & today.keys() if not same(recorded[key], today[key])}
    return sorted(changed | (recorded.keys() ^ today.keys()))


def test_worker_forecasts_each_event_and_retires_each_thread_as_the_release_did(release, today):
    def certain(published):
        """Other ticks depend on the rankings at the end of a batch, and so on where the batches happen to end."""
        return [one for one in published["forecasts"] if one["trigger"] == "event" or one["retired"]]

    assert len(certain(release.published)) > 250
    assert differences(certain(release.published), certain(today)) == []


def test_parked_thread_alerts_only_if_it_had_not(release, today):
    assert same(release.published["alerts"], today["alerts"])
    fired = {(alert["thread_id"], alert["rule"]) for alert in today["alerts"]}
    assert {pair for pair in fired if pair[0] in ("alerted", "watched")} == {("watched", "big"), ("watched", "surge")}
