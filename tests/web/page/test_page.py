import os
import shutil
import signal

import pytest
from selenium import webdriver
from selenium.webdriver.support.select import Select

from tests.rig import thread, until

MARKUP = '<img src=x onerror="document.title=1"> & "é"/#'
FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
)


@pytest.fixture
def browser(tmp_path):
    options, driver = webdriver.ChromeOptions(), shutil.which("chromedriver")
    assert driver, "this test needs chromium and chromedriver on PATH"
    options.binary_location = shutil.which("chromium")
    for flag in [*FLAGS.split(), f"user-data-dir={tmp_path}/profile", *(["no-sandbox"] if os.geteuid() == 0 else [])]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def test_page_shows_threads_alerts_and_a_fan_chart_with_ids_as_text(rig, rules, browser):
    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(element => element.textContent)"
        return browser.execute_script(script, selector)

    worker = rig.process("--alerts", rules, "--sections", "board")
    browser.get(f"http://{worker.address}/")
    until(lambda: texts("#threads td") == ["No live threads."])
    assert "has not seen this site" in texts("#model")[0]
    post, *comments = thread("calm", [60, 400])
    rig.send([*thread(MARKUP, range(10, 900, 10)), post._replace(other={"board": MARKUP}), *comments])
    until(lambda: texts("#threads a") == [MARKUP, "calm"] and texts("#title") == [f"Thread {MARKUP}"])
    assert texts("#alerts a") == [MARKUP, MARKUP]
    assert (len(texts("#chart .band")), len(texts("#chart .history")), texts("img")) == (3, 1, [])
    assert texts("#summary")[0].startswith("89 comments")

    browser.execute_script("document.querySelectorAll('#threads a')[1].click()")
    until(lambda: texts("#summary")[0].startswith("2 comments"))
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert {name.split("/")[2] for name in loaded} == {worker.address}
    assert browser.get_log("browser") == []

    until(lambda: texts("#section option") == ["all sections", MARKUP] and "holds 2 threads" in texts("#learner")[0])
    Select(browser.find_element("id", "section")).select_by_index(1)
    until(lambda: texts("#threads a") == ["calm"])

    browser.find_element("id", "wanted").send_keys("nobody\n")
    until(lambda: "no such thread" in texts("#summary")[0])
    worker.process.send_signal(signal.SIGKILL)
    until(lambda: texts("#status")[0].startswith("Not up to date"))
