"""What each release stored still opens, and what it offered is still there. `record.py` made the folders."""

import gzip
import json
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.releases import surface
from tests.releases.deployment import Deployment, predictions
from tests.releases.record import write_events
from tests.rig import until

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path_factory):
    files = {
        path.name.split(".")[0]: json.loads(gzip.decompress(path.read_bytes()))
        for path in request.param.glob("*.json.gz")
    }
    folder = tmp_path_factory.mktemp("release")
    (model := folder / "model.json").write_text(json.dumps(files.pop("model")))
    public = json.loads((request.param / "surface.json").read_text())
    return SimpleNamespace(folder=folder, model=model, surface=public, **files)


def same(recorded, today):
    """Later releases may add fields. Another processor may round a mean's last digits differently."""
    if isinstance(recorded, dict):
        return all(same(value, today[name]) for name, value in recorded.items())
    if isinstance(recorded, list):
        return len(recorded) == len(today) and all(map(same, recorded, today))
    return today == (pytest.approx(recorded, abs=1e-7, rel=1e-12) if isinstance(recorded, float) else recorded)


def test_model_file_gives_the_forecasts_that_it_gave(release):
    today = predictions(write_events(release.folder / "events.jsonl", release.events["before"]), release.model)
    assert len(today) > 50
    assert [pair for pair in zip(release.predictions, today, strict=True) if not same(*pair)] == []


def test_options_variables_and_signatures_are_kept(release):
    options = surface.options()
    assert {name: options.get(name) for name in release.surface["options"]} == release.surface["options"]
    commands = {name.split()[0] for name in release.surface["options"]}
    added = options.keys() - release.surface["options"].keys()
    assert [name for name in added if name.split()[0] in commands and options[name][1]] == []
    assert set(release.surface["variables"]) - set(surface.variables()) == set()
    signatures = surface.signatures()
    for name, parameters in release.surface["signatures"].items():
        by_place = [one for one in parameters if one[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert signatures[name][: len(by_place)] == by_place, name
        assert [one for one in parameters if one not in signatures[name]] == [], name
        assert all(one[2] is not None for one in signatures[name] if one not in parameters), name


def test_worker_resumes_from_the_stored_state_and_offers_all_that_it_did(release):
    before, after = release.events["before"], release.events["after"]
    with Deployment(release.folder) as deployment:
        deployment.restore(release.redis)
        deployment.send(before + after)
        worker = deployment.serve("--model", release.model)
        until(lambda: worker.metric("events_total") >= len(after) and worker.metric("scored_forecasts_total"))
        assert worker.metric("events_total") == len(after)  # no record was read twice
        assert worker.metric("state_faults_total") == 0

        forecasts, alerts = deployment.messages("forecasts"), deployment.messages("alerts")
        comments = {json.dumps(event) for event in before + after if "ts" in event}
        truth = Counter(e["thread_id"] for e in map(json.loads, comments) if e.get("event_id") != e["thread_id"])
        for name, count in truth.items():
            assert worker.json(f"/threads/{name}")["observed"] == count
        assert [alert["alert_id"] for alert in alerts] == [alert["alert_id"] for alert in release.published["alerts"]]
        assert {alert["thread_id"] for alert in alerts} == {"fresh"}

        today = {(one["thread_id"], one["sequence"], one["as_of"]): one for one in forecasts}
        recorded = [one for one in release.published["forecasts"] if one["trigger"] == "event"]
        assert len(recorded) == sum(one["trigger"] == "event" for one in forecasts)
        assert [one for one in recorded if not same(one, today[one["thread_id"], one["sequence"], one["as_of"]])] == []
        timers = {name for key, entry in release.redis.items() if key.endswith(":due") for name in entry["value"]}
        quiet = timers - {event["thread_id"] for event in after}
        assert quiet
        until(lambda: quiet <= {one["thread_id"] for one in deployment.messages("forecasts")})

        # The list of recent alerts is the one key that has been replaced, and its alerts are taken over.
        lists = [entry["value"] for key, entry in release.redis.items() if key.endswith(":alerts")]
        stored = {json.loads(alert)["alert_id"] for each in lists for alert in each}
        assert set() < stored <= {alert["alert_id"] for alert in worker.json("/alerts")["alerts"]}
        replaced = {"forecaster:{forecaster:0}:alerts list"}

        topics = map(deployment.records, ("forecasts", "alerts", "comments-dead-letter"))
        for part, found in surface.running(worker.address, deployment.redis, *topics).items():
            assert set(release.surface[part]) - set(found) - replaced == set()
