"""The real Dockerfile, built and run by buildah, with the settings that the files in deploy/ give it.

It needs root. Nothing is pulled from a registry: Debian with its own Python stands in for the base image. The container
has the machine's network, so that it reaches servers on loopback.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
import yaml

from forecaster.events import encode
from forecaster.services.embedded import HOST, free_port, kafka_server, redis_server
from tests.folder_rig import BEARER, SECRET, post
from tests.rig import Process, thread, until
from tests.services.notifier.stand_ins import Service

ROOT = Path(__file__).parents[2]
DEPLOY, IMAGE = ROOT / "deploy", "forecaster-under-test"
FETCHED = ROOT / ".venv/image"  # by `make test-image`, since a test may not reach beyond loopback
BASE = re.search(r"^FROM (\S+)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)[1]


class Buildah:
    """With a store of its own."""

    def __init__(self, folder):
        self.command = ["buildah", "--storage-driver=vfs", f"--root={folder}/store", f"--runroot={folder}/run"]

    def __call__(self, *arguments):
        done = subprocess.run([*self.command, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout.strip()


class Container(Process):
    def stop(self):
        """buildah passes a request to end on to the container, which a kill would leave running."""
        self.process.send_signal(signal.SIGTERM)
        self.process.wait(60)
        super().stop()


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    folder = tmp_path_factory.mktemp("image")
    buildah = Buildah(folder)
    base = buildah("from", "scratch")
    buildah("add", base, FETCHED / "system", "/")
    buildah(
        "config",
        "--env=PIP_NO_INDEX=1",
        "--env=PIP_FIND_LINKS=/wheels",
        f"--env=PATH={os.defpath}:/usr/local/bin:/usr/sbin",
        base,
    )
    buildah("commit", "--rm", base, f"docker.io/library/{BASE}")
    files = (
        f"--file={DEPLOY}/Dockerfile",
        f"--ignorefile={DEPLOY}/Dockerfile.dockerignore",
        f"--volume={FETCHED}/wheels:/wheels:ro",
    )
    buildah("bud", "--isolation=chroot", "--pull-never", "--format=docker", f"--tag={IMAGE}", *files, ROOT)
    yield buildah
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def container(buildah):
    return buildah("from", "--pull-never", IMAGE)


@pytest.fixture
def start(buildah, container, stack):
    """The image's own entry point, user and environment, with these arguments and further variables."""
    image = json.loads(buildah("inspect", "--type=image", IMAGE))["Docker"]["config"]
    assert image["User"] == "10001"
    cache = Path(buildah("mount", container), "var/cache/forecaster")

    def compiled():
        return set(cache.rglob("*.nbc"))

    at_build = compiled()
    assert at_build

    def start(arguments, variables, *volumes):
        port = free_port()
        variables = variables | {"FORECASTER_HTTP": f"{HOST}:{port}"}
        given = [
            *(f"--env={name}={value}" for name, value in variables.items()),
            *(f"--volume={one}" for one in volumes),
        ]
        inside = [*image["Entrypoint"], *(arguments or image["Cmd"])]
        command = [*buildah.command, "run", "--isolation=chroot", *given, container, "--", *inside]
        running = stack.enter_context(Container(command, port, patience=300))
        until(running.ready, 300)
        assert compiled() == at_build, "the image should hold all the compiled code that a start needs"
        return running

    return start


def of_kubernetes(name):
    """The arguments and the variables of its first container."""
    first = next(yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text()))
    [own] = first["spec"]["template"]["spec"]["containers"]
    return own.get("args"), {one["name"]: one["value"] for one in own["env"]}, []


def of_compose(service, name="compose.yaml"):
    """Likewise, and the files that it mounts. No variable is set for Compose to fill in."""
    own = yaml.safe_load((DEPLOY / name).read_text())["services"][service]
    variables = {name: re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text) for name, text in own["environment"].items()}
    return own.get("command"), variables, [f"{DEPLOY}/{one}" for one in own.get("volumes", ()) if one.startswith("./")]


def busy_thread():
    return thread("busy", range(5, 290, 5), time.time() - 300)


@pytest.mark.parametrize("deployment", ["kubernetes", "compose"])
def test_event_becomes_a_forecast_and_an_alert_is_delivered(deployment, start, make_rig, stack):
    kafka, redis = (stack.enter_context(server()) for server in (kafka_server, redis_server))
    rig, receiver = make_rig(kafka.address, f"redis://{redis.address}", input_topic="comments"), Service(stack)
    here = {"FORECASTER_BROKERS": rig.brokers, "FORECASTER_REDIS": rig.redis_url, "FORECASTER_TO": receiver.url}
    kubernetes = map(of_kubernetes, ("forecaster.yaml", "notifier.yaml"))
    for arguments, variables, volumes in (
        kubernetes if deployment == "kubernetes" else map(of_compose, ("worker", "notifier"))
    ):
        start(arguments, variables | here, *volumes)
    rig.send(busy_thread())
    assert until(receiver.taken)[0]["thread_id"] == "busy"
    until(lambda: any(json.loads(record.value)["observed"] == 57 for record in rig.records("forecasts")))


def test_run_keeps_its_threads_on_a_volume(start, buildah, container, stack, tmp_path):
    (arguments, variables, _), receiver = of_compose("forecaster", "compose.standalone.yaml"), Service(stack)
    variables |= {"FORECASTER_TO": receiver.url, "FORECASTER_SECRET": SECRET}
    # Docker makes a new volume as a copy of the image's folder, with its owner.
    in_image = f"{buildah('mount', container)}{variables['FORECASTER_DATA']}"
    subprocess.run(["cp", "--archive", in_image, tmp_path / "volume"], check=True)
    volume = f"{tmp_path}/volume:{variables['FORECASTER_DATA']}"
    first = start(arguments, variables, volume)
    assert post(first.address, "/events", b"\n".join(map(encode, busy_thread())), BEARER)[0] == 200
    assert until(receiver.taken)[0]["thread_id"] == "busy"
    first.terminate()
    assert start(arguments, variables, volume).json("/threads/busy")["observed"] == 57
    assert (tmp_path / "volume/forecaster.sqlite").stat().st_uid == 10001
