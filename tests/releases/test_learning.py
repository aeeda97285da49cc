"""What a release stored as it learned, kept titles and followed parents still opens. See `record_learning.py`."""

import gzip
import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from forecaster.engine.stored.codec import Codec, read_state
from forecaster.events.features import feature_value
from forecaster.model.modelfile import parse_model
from forecaster.redis.registry import Registry
from forecaster.redis.sampled import read_sample
from forecaster.redis.store import Store
from tests.releases.deployment import PARTITIONS, Deployment
from tests.releases.dump import TEXT
from tests.releases.record_learning import FEATURES, OPTIONS, tops
from tests.releases.test_releases import same
from tests.rig import until

RECORDINGS = sorted(Path(__file__).parent.glob("*/learning/recorded.json.gz"))


@pytest.fixture(scope="module", params=RECORDINGS, ids=lambda path: path.parts[-3])
def release(request):
    return SimpleNamespace(**json.loads(gzip.decompress(request.param.read_bytes())))


@pytest.fixture
def deployment(release, tmp_path):
    with Deployment(tmp_path) as deployment:
        deployment.restore(release.redis)
        yield deployment


def posts(events):
    return {event["thread_id"]: event for event in events if event.get("event_id") == event["thread_id"]}


def test_every_part_of_each_state_is_read_and_survives_being_written_again(release):
    codec = Codec(parse_model(json.dumps(release.model).encode()))
    stored = {key.partition(":thread:")[2]: entry["value"] for key, entry in release.redis.items() if ":thread:" in key}
    threads = {name: read_state(codec.pack(codec.unpack(state.encode(TEXT)))) for name, state in stored.items()}
    assert threads.keys() == posts(release.events["before"]).keys()
    for name, post in posts(release.events["before"]).items():
        thread, last = threads[name], release.last_messages[name]
        assert (thread.start, thread.observed, thread.sequence) == (post["ts"], last["observed"], last["sequence"])
        assert thread.shown() == {"title": post["title"], "link": post["link"]}
        expected = [part for one in last["horizons"] for part in (one["seconds"], one["mean"] - last["observed"])]
        assert list(thread.sleep.published) == ([] if last["retired"] else pytest.approx(expected, 1e-5, 1e-7))
    assert (threads["shut"].closed, threads["long"].bucketed, threads["doubted"].overtaken) == (True, 219, 4)
    assert 10 < sum(thread.retired for thread in threads.values()) < len(threads) - 10


def test_learners_sample_status_and_models_open_whole(release, deployment):
    expiring = [key for key, entry in release.redis.items() if ":thread:" in key and entry["ttl"] > 0]
    deployment.redis.delete(*expiring)  # so that the sample's own copies must serve
    store = Store(deployment.redis_url, "forecaster")
    sample, before = read_sample(store, store.clocks(PARTITIONS, "complete"), FEATURES), release.events["before"]
    assert sorted(sample.ids) == sorted(posts(before))
    for name, start, watched, size, values in zip(
        sample.ids, sample.start, sample.watched, sample.sizes, sample.features.tolist(), strict=True
    ):
        times = [event["ts"] for event in before if event["thread_id"] == name and "parent_id" in event]
        assert size == sum(time - start <= watched for time in times)
        assert values == [feature_value(feature, posts(before)[name][feature]) for feature in FEATURES]

    registry = Registry(store)
    status, stored = registry.status(), json.loads(release.redis["forecaster:{forecaster:learner}:status"]["value"])
    assert same(release.models["kept"], status.models)
    assert same(release.models["learner"]["last"], vars(status.verdict))
    assert status.candidates == release.models["learner"]["candidates"]
    assert status.progress.fitted_until == stored["progress"]["fitted_until"]
    assert [parse_model(registry.model(one["id"])).id for one in status.models] == [one["id"] for one in status.models]


def test_learner_and_worker_go_on_from_the_stored_model(release, deployment):
    deployment.send(release.events["before"])
    worker = deployment.serve("--learn", *OPTIONS)
    try:
        until(lambda: f"from model {release.models['in_use']['id']}" in worker.output())
        until(lambda: sorted(worker.json("/models")["in_use"]["features"]) == FEATURES)  # the built-in has none
    finally:
        worker.terminate()  # which ends its learner too


def test_worker_goes_on_with_the_features_titles_sections_and_ids(release, deployment, tmp_path):
    (model := tmp_path / "model.json").write_text(json.dumps(release.model))
    deployment.send(release.events["before"] + release.events["after"])
    worker = deployment.serve("--model", model, *OPTIONS)
    assert {name: worker.json(f"/threads/{name}")["observed"] for name in release.observed} == release.observed
    events = [one for one in deployment.messages("forecasts") if one["trigger"] == "event"]
    today = {(one["thread_id"], one["sequence"]): one for one in events}
    assert len(today) == len(release.published) > 20
    assert [one for one in release.published if not same(one, today[one["thread_id"], one["sequence"]])] == []

    def listed(top):
        """A score, and so the order, depends on the moment of asking."""
        return sorted((one["thread_id"], one["observed"], one["title"], one["link"]) for one in top["threads"])

    assert list(map(listed, tops(worker))) == list(map(listed, release.tops))


def test_repartition_goes_on_with_its_parents_and_the_comment_that_waited(release, deployment):
    records = release.items["before"] + release.items["after"]
    deployment.send(records, "raw")
    deployment.repartition(len(records))
    copied = [(one["thread_id"], one["event_id"], one["parent_id"]) for one in deployment.messages("copied")]
    assert sorted(copied) == [("1", "3", "2"), ("1", "4", "3"), ("1", "5", "2")]
