"""The page while its server falls behind, freezes, loses its feed, or comes back with other options."""

import signal
import time

from forecaster.common.durations import HOUR
from forecaster.learning.incidents.incident import NUMBER, STOPPED, Incident
from forecaster.redis.registry import Registry, Status
from forecaster.services.embedded import kafka_server
from tests.http_service import http_service
from tests.rig import until
from tests.sites import by_time
from tests.web.page.invented import BURST, MARKUP, empty_threads, posted


def restart(worker, *more_options):
    """At the same address."""
    worker.terminate()
    worker.stop()
    worker.command += more_options
    worker.start()


def test_page_follows_a_server_that_catches_up_freezes_and_returns_with_other_options(either, rules, page):
    worker, now = either.process("--titles", "--alerts", rules, "--score-sample", "1"), time.time()
    page.use_phone()
    page.open(worker, horizon="6h")
    page.wait_for("#state", "^Waiting for events$")
    page.wait_for("#no-threads", "No thread is active")

    either.send(empty_threads(now - 26 * HOUR, now - 23 * HOUR, every=60))
    page.wait_for("#top", "Catching up newest event 23 hours ago These numbers are from")
    assert page.looks_stale("#rising")
    either.send(empty_threads(now - 23 * HOUR, now - 22.5 * HOUR, every=60))
    until(lambda: 0.01 < page.measure("one('#progress').position") < 0.5)

    titled = posted("a", BURST, now - 200, title="A private title", link="https://site.example/private")
    either.send(by_time(empty_threads(now - 22.5 * HOUR, now, every=600) + titled))
    page.wait_for("#state", "^Live$")
    page.wait_for("#threads", "A private title")
    assert (page.looks_stale("#rising"), page.texts("#banner")) == (False, [])

    page.run("scrollTo(0, 500)")
    worker.process.send_signal(signal.SIGSTOP)
    try:
        page.wait_for("#top", "Not responding.*stopped updating at.*no answer in 4 seconds")
        assert page.looks_stale("#rising")
        assert page.measure("scrollY > 0 && one('#banner').getBoundingClientRect().top > 0")
    finally:
        worker.process.send_signal(signal.SIGCONT)
    page.wait_for("#state", "^Live$")

    page.use_desktop()
    page.click("#horizons a", "Next hour")
    checks = int(page.wait_for("#checks", r"^Of (\d+) forecasts for 1 hour")[1])
    page.click("#horizons a", "6 hours")
    restart(worker, "--horizons", "1h,final", "--no-titles")
    page.wait_for("#notices", "horizon in this address is not on offer")
    assert page.texts("#horizons a") == ["Next hour", "In the end"]
    rows = worker.json("/top")["threads"] + worker.json("/alerts")["alerts"]
    assert {"title" in row for row in rows} == {False}
    assert int(page.wait_for("#checks", r"^Of (\d+) forecasts for 1 hour")[1]) >= checks
    page.wait_for("#summary", "In 1 hour")

    page.wait_for("#state", "^Live$")  # when the banner goes, the controls move from under a click
    page.click("#horizons a", "In the end")
    assert page.choices() == {"horizon": "final"}
    page.wait_for("#summary", "^39 comments so far. In the end the best guess is")
    page.wait_for("#rising-note", "new comments from now on")
    until(lambda: not page.texts("#notices li") and "private" not in page.browser.page_source)
    assert "all time" not in page.text("body")
    assert worker.json("/page/search?text=private")["threads"] == []


def test_page_is_not_live_once_kafka_has_died(make_rig, stack, page):
    kafka = stack.enter_context(kafka_server())
    rig = make_rig(kafka.address)
    worker = rig.process()
    rig.send(posted("a", [10, 20], time.time() - 30))
    page.open(worker)
    page.wait_for("#state", "^Live$")
    kafka.process.kill()
    page.wait_for("#state", "^Not ready$")
    assert (page.looks_stale("#rising"), page.text("#banner-text") != "") == (True, True)


def test_page_is_not_live_while_the_followed_site_fails(folder_rig, page):
    answer = [200, [{"thread_id": "a", "thread_ts": time.time() - 600, "thread_count": 12}]]
    with http_service(lambda *_: answer) as url:
        page.open(folder_rig.process("--follow", "poll", "--url", url, "--every", "1s"))
        page.wait_for("#summary", "^12 comments")
        page.wait_for("#state", "^Live$")
        answer[:] = 500, b""
        page.wait_for("#top", "Feed silent.*The site cannot be read")
        assert page.looks_stale("#thread")


def test_page_shows_an_incident_while_it_goes_on_and_then_among_the_past_ones(rig, page):
    def publish(*incidents):
        status.progress.lookout.findings.incidents = list(incidents)
        registry.lock("token", 300)
        registry.publish("token", status)

    registry, status = Registry(rig.store), Status()
    odd_feature = Incident(NUMBER, 0.0, 3600.0, False, 9.0, 40, MARKUP)
    publish(odd_feature, Incident(STOPPED, 86400.0, 93600.0, True, 0.0, 17))
    page.open(rig.process())
    page.wait_for("#notices", r"^Comments stopped while posts went on since 1970-01-02 00:00 UTC \(2h so far\)")
    page.click("#trust summary")
    [past] = page.texts("#past li")
    assert past.startswith(f"The feature {MARKUP} left its usual range")
    assert page.text("#verdict") == "Not just now"

    publish(odd_feature, Incident(STOPPED, 86400.0, 97200.0, False, 0.0, 25))
    until(lambda: not page.texts("#notices li"))
    assert (len(page.texts("#past li")), page.text("#verdict")) == (2, "Too early to tell")
