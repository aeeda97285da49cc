import json
import re
import shlex
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from forecaster.alerts.rulefile import load_rules
from forecaster.cli import build_parser
from forecaster.monitoring.follow_metrics import FollowMetrics
from forecaster.monitoring.notifier_metrics import NotifierMetrics
from forecaster.services.embedded import HOST, free_port
from forecaster.services.ingest.feeds import DISCOURSE_KEY, DISCOURSE_USER
from forecaster.web.webhook import SECRET
from tests.rig import FORECASTER, Process, until

ROOT = Path(__file__).parents[2]
DEPLOY, TOOLS = ROOT / "deploy", Path(sys.executable).parent


@pytest.mark.parametrize(
    "command",
    [
        [TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml"],
        [TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.standalone.yaml"],
        [TOOLS / "kubernetes-validate", "--strict", "kubernetes/forecaster.yaml"],
        [TOOLS / "kubernetes-validate", "--strict", "kubernetes/notifier.yaml"],
        [TOOLS / "kubernetes-validate", "--strict", "kubernetes/follower.yaml"],
        ["promtool", "check", "config", "prometheus/prometheus.yml"],
        ["promtool", "test", "rules", "prometheus/rules_test.yml"],
    ],
    ids=lambda command: command[-1],
)
def test_file_passes_its_own_validator(command):
    result = subprocess.run(command, cwd=DEPLOY, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_dockerfile_copies_what_exists_and_compiles_as_a_user_other_than_root():
    lines = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "").splitlines()
    steps = [shlex.split(line) for line in lines if line and not line.startswith("#")]
    assert all((ROOT / source).exists() for step in steps if step[0] == "COPY" for source in step[1:-1])
    warm = ["RUN", "python", "-m", "forecaster.services.worker.warmup"]
    assert steps.index(["USER", "10001"]) < steps.index(warm)
    subprocess.run([sys.executable, *warm[2:]], check=True)


def test_variables_mounts_and_rules_that_the_files_name_exist():
    options = vars(build_parser().parse_args(["serve", "--brokers", "-", "--redis", "-"]))
    options |= vars(build_parser().parse_args(["notify", "--brokers", "-", "--to", "-"]))
    options |= vars(build_parser().parse_args(["follow", "bluesky", "--brokers", "-", "--redis", "-"]))
    options |= vars(build_parser().parse_args(["run", "--data", "-"]))
    options |= dict.fromkeys(
        name.removeprefix("FORECASTER_").lower() for name in (DISCOURSE_KEY, DISCOURSE_USER, SECRET)
    )
    text = "".join(path.read_text() for path in (DEPLOY / "Dockerfile", *DEPLOY.rglob("*.yaml")))
    assert set() < {name.lower() for name in re.findall(r"FORECASTER_([A-Z_]+)", text)} <= options.keys()
    assert {(DEPLOY / mount).exists() for mount in re.findall(r"(\./[\w./]+):/", text)} == {True}
    assert load_rules(DEPLOY / "alerts.toml") == load_rules("default")


@pytest.mark.parametrize(("service", "metrics"), [("notifier", NotifierMetrics(["team"])), ("follow", FollowMetrics())])
def test_rules_of_a_service_name_its_metrics(service, metrics):
    named = set(re.findall(rf"forecaster_{service}_\w+", (DEPLOY / "prometheus/rules.yml").read_text()))
    families = metrics.registry.collect()
    assert set() < named <= {family.name + "_total" * (family.type == "counter") for family in families}


def test_prometheus_scrapes_the_demo_and_every_query_finds_its_metrics(stack, tmp_path):
    demo, port = f"{HOST}:{free_port()}", free_port()
    running = stack.enter_context(subprocess.Popen([*FORECASTER, "demo", "--http", demo, "--speed", "4000", "--stay"]))
    stack.callback(running.terminate)
    scrape = {"job_name": "forecaster", "scrape_interval": "1s", "static_configs": [{"targets": [demo]}]}
    (tmp_path / "config.yml").write_text(json.dumps({"scrape_configs": [scrape]}))
    flags = (
        f"--config.file={tmp_path}/config.yml",
        f"--storage.tsdb.path={tmp_path}",
        f"--web.listen-address={HOST}:{port}",
    )
    prometheus = stack.enter_context(Process(["prometheus", *flags], port))
    until(lambda: prometheus.get("/-/ready")[0] == 200)

    def query(expression):
        encoded = urlencode({"query": expression.replace("$__rate_interval", "1m")})
        return prometheus.json(f"/api/v1/query?{encoded}")["data"]["result"]

    until(
        lambda: query("increase(forecaster_scored_forecasts_total[1m]) > 0 and on () rate(forecaster_lag_records[1m])"),
        300,
    )
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    charted = [target["expr"] for panel in panels for target in panel["targets"]]
    alerting = [
        rule["expr"] for rule in yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"][0]["rules"]
    ]
    selectors = set(re.findall(r"forecaster_\w+(?:\{.*?\})?", " ".join(charted + alerting)))
    assert len(selectors) > 15
    # The demo's model has no features, so this one is declared but has no series. test_drift.py sees its values.
    selectors.remove(by_feature := "forecaster_feature_out_of_range")
    with closing(HTTPConnection(demo, timeout=60)) as connection:
        connection.request("GET", "/metrics")
        assert f"# TYPE {by_feature} gauge" in connection.getresponse().read().decode()
    assert [expression for expression in [*charted, *selectors] if not query(expression)] == []
