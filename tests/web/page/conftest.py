"""One browser for all tests, and for each store one site that the tests which leave it running share."""

import os
import shutil
import time
from contextlib import ExitStack, closing

import pytest
from selenium import webdriver

from tests.folder_rig import FolderRig
from tests.rig import Rig, until
from tests.web.page.invented import OPTIONS, RULES, Site, a_week
from tests.web.page.visitor import Visitor

FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
)


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    options, driver = webdriver.ChromeOptions(), shutil.which("chromedriver")
    assert driver, "this test needs chromium and chromedriver on PATH"
    options.binary_location = shutil.which("chromium")
    profile = f"user-data-dir={tmp_path_factory.mktemp('profile')}"
    for flag in [*FLAGS.split(), profile, *(["no-sandbox"] if os.geteuid() == 0 else [])]:
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """No test may leave an error of the page's scripts, or a breach of its policy, in the log."""
    visitor = Visitor(browser)
    visitor.use_desktop()
    yield visitor
    browser.get("about:blank")
    assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []


@pytest.fixture(scope="module", params=["serve", "run"])
def site(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "rules.toml").write_text(RULES)
    with ExitStack() as stack:
        if request.param == "serve":
            rig = Rig(request.getfixturevalue("brokers"), request.getfixturevalue("redis_url"))
        else:
            rig = FolderRig(folder / "data")
        stack.enter_context(closing(rig))
        worker = rig.process("--alerts", folder / "rules.toml", *OPTIONS)
        rig.send(events := a_week(time.time()))
        rig.wait_for(len(events))
        until(lambda: worker.json("/status")["state"] == "live")
        yield Site(rig, worker)
