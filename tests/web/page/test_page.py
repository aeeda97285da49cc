"""Reading and working the page, on a site that stays up. `test_freshness.py` has the sites that do not."""

import re
import time

from selenium.webdriver import ActionChains, Keys

from forecaster.events import Event
from tests.rig import until
from tests.web.page.invented import ARABIC, LONG_ID, LONG_TITLE, MARKUP, OLD_BURSTS, posted

CONTROLS = "a[href], input, select, summary"


def test_users_text_stays_text_and_nothing_comes_from_outside(site, page):
    page.open(site.worker)
    page.wait_for("#summary", "^89 comments")
    page.wait_for("#state", "^Live$")
    page.wait_for("#newest", r"^newest event (just now|\d+ \w+ ago)$")
    page.wait_for("#alert-rows .name", re.escape(MARKUP))
    for selector in ("#title", "#thread-id", "#thread-section", "#threads .name", "#threads .chip"):
        assert page.texts(selector)[0] == MARKUP
    assert page.measure("[all('img').length, document.title, one('#outward').href]") == [
        *(0, "forecaster", "https://site.example/a")
    ]
    assert not page.looks_stale("#rising")

    page.click("#threads a", LONG_ID)
    page.wait_for("#summary", "^3 comments")
    assert page.texts("#outward") == []
    loaded = page.measure("performance.getEntriesByType('resource').map(entry => entry.name)")
    assert {name.split("/")[2] for name in loaded} == {site.worker.address}
    assert page.browser.get_log("browser") == []
    assert site.worker.get("/page/scripts/../routes.py")[0] == 404


def test_address_holds_every_choice_through_reload_back_and_sharing(site, page):
    def wait_for_all_choices():
        page.wait_for("#horizons [aria-current]", "^Next 24 hours$")
        page.wait_for("#rising-note", "next 24 hours.*their own section")
        page.wait_for("#story", "reaching 60")
        assert (page.text("#title"), set(page.texts("#threads .chip"))) == ("Slow to get there", {"help"})
        assert page.measure("[one('#section').value, one('#ranking').value]") == ["help", "relative"]

    page.open(site.worker)
    page.select("#section", "help")
    page.click("#horizons a", "24 hours")
    page.select("#ranking", "Big for its section")
    page.click("#alert-rows a", "Slow to get there", "Chance")
    wait_for_all_choices()
    shared = page.choices()
    assert shared.keys() == {"section", "horizon", "by", "thread", "alert"}
    page.browser.refresh()
    wait_for_all_choices()

    for _ in range(3):
        page.browser.back()
    page.wait_for("#horizons [aria-current]", "^Next 6 hours$")
    assert page.measure("[one('#section').value, one('#ranking').value]") == ["help", "mean"]
    assert page.texts("#story") == []
    page.open(site.worker, **shared)
    wait_for_all_choices()


def test_thread_is_found_by_its_id_its_link_or_words_of_its_title(site, page):
    page.open(site.worker)
    for typed, thread_id in (
        ("hit ", "hit"),
        ("http://www.site.example/t/x9/3?from=mail", "4711"),
        ("الطماطم", "arabic"),
        ("https://site.example/topic/a-slug/4711", "4711"),
        ('npm\'s "news"', "one"),
        ("ONERROR “É”", MARKUP),
        ("node.js/npm", "one"),
    ):
        page.type("#wanted", typed + Keys.ENTER)
        until(lambda: page.texts("#thread-id") == [thread_id] == [page.choices().get("thread")])  # noqa: B023

    page.type("#wanted", "THERE get")
    until(lambda: sorted(page.texts("#found .id")) == ["id hit", "id late"])
    first = page.texts("#found .name")[0]
    ActionChains(page.browser).send_keys(Keys.DOWN, Keys.ENTER).perform()
    page.wait_for("#title", first)
    assert page.texts("#results") == []
    page.type("#wanted", "nobody" + Keys.ENTER)
    page.wait_for("#search-note", "No recent thread matches")
    page.open(site.worker, thread="nobody")
    page.wait_for("#no-thread", "no such thread")


def test_alert_opens_with_its_goal_on_the_chart_and_says_when_it_got_there(site, page):
    def x_of(selector):
        return page.measure("(box => box.x + box.width / 2)(one(arguments[0]).getBBox())", f"#chart {selector}")

    page.open(site.worker, section="help")
    page.click("#alert-rows a", "Slow to get there", "Chance")
    page.wait_for(
        "#story", r"^Missed .* 60 within 6 hours .* It had 39 at the deadline, and got there only after 16 hours"
    )
    assert page.texts("#chart .goal") == ["target 60", "alert", "deadline"]
    assert x_of(".raised") < x_of(".deadline") < x_of(".reached") < x_of(".now")

    page.click("#alert-rows a", "Quick to get there", "Chance")
    page.wait_for("#story", r"^Came true .* It got there after \d+ minutes")
    assert x_of(".raised") < x_of(".reached") < x_of(".now") < x_of(".deadline")
    page.click("#own-alert-rows a", "Surge")
    page.wait_for("#story", r"It got \d+ comments in \d+ \w+, more than its forecast")


def test_all_of_a_weeks_alerts_can_be_reached_by_section_and_outcome_with_current_counts(site, page):
    served = site.worker.json("/alerts?n=1000&section=old")["alerts"]
    missed = sum(alert["outcome"] == "missed" for alert in served)
    assert len(served) == 2 * OLD_BURSTS
    page.open(site.worker, section="old")
    reached = []
    for number in (1, 2, 3):
        page.wait_for("#page", f"^{number} of 3$")
        reached += page.measure("all('#alert-rows a').map(link => new URLSearchParams(link.hash).get('alert'))")
        assert set(page.texts("#alert-rows .current")) == {"39 now"}
        if number < 3:
            page.click("#older")
    assert reached == [alert["alert_id"] for alert in served]
    assert page.texts("#tally b") == list(map(str, (len(served), 0, len(served) - missed, missed)))
    assert any(re.fullmatch(r"Surge: \d+ comments in \d+ \w+", claim) for claim in page.texts("#alert-rows .claim"))

    page.click("#tally a", "Missed")
    until(lambda: page.texts("#alert-rows .badge") == ["Missed"] * 10)
    page.select("#section", "quiet")
    page.wait_for("#no-alerts")
    page.click("#rule-list summary")
    page.wait_for("#rules", "“big” fires when a thread has at least a 80% chance")


def test_summary_chart_and_list_follow_the_horizon_and_the_chart_can_be_read(site, page):
    page.open(site.worker, thread="4711", horizon="1h")
    for label, name, span in (("Next hour", "1h", "1 hour"), ("Next 24 hours", "1d", "24 hours")):
        page.click("#horizons a", label)
        guess = page.wait_for("#summary", rf"^8 comments so far. In {span} the best guess is (\d+),")[1]
        [served] = site.worker.json(f"/threads/4711?horizons={name}")["horizons"]
        assert abs(int(guess) - served["median"]) <= 2  # it was asked a moment later
        page.find("#plot").send_keys(Keys.END)
        page.wait_for("#readout", rf"^In {span}: about \d+ comments, likely \d+ to \d+$")
        page.wait_for("#rising-column", span)
    page.wait_for("#average", r"That is \d+ more, while the list says \+[\d.]+\. .*take off pull it up")
    assert re.search(
        r"48 votes 8 so far, \+[\d.]+ ?\d+ to \d+", " ".join(page.find("#threads a", LONG_TITLE).text.split())
    )

    plot = page.find("#plot")
    plot.send_keys(Keys.HOME)
    page.wait_for("#readout", ": 0 comments$")
    ActionChains(page.browser).move_to_element_with_offset(plot, plot.size["width"] // 2 - 5, 0).perform()
    page.wait_for("#readout", "^In 24 hours")

    page.rewrite(
        "page/chart",
        """(answer) => {
          Object.assign(answer.forecast.horizons.at(-1), { mean: 30, median: 40 });
          return [200, answer];
        }""",
    )
    page.wait_for("#average", r"That is 32 more, while the list says \+22\. .*stop short pull it down")


def test_thread_says_how_it_compares_its_chance_of_a_size_and_why(site, page):
    page.open(site.worker, thread="4711")
    page.wait_for("#standing", r"^Top \d+%$")
    page.wait_for("#usual", r"^usually \d")
    page.wait_for("#factors", r"^A typical thread of this age gets ?\+[\d.]+.*Its comments so far ?× \d.*next 6 hours")
    for size, chance in (("8", "^reached$"), ("30", r"^\d+%$"), ("100000", "^under 1%$")):
        page.type("#size", size + Keys.ENTER)
        page.wait_for("#chance", chance)
    assert page.choices()["size"] == "100000"
    page.browser.back()
    page.wait_for("#chance", r"^\d+%$")
    assert page.measure("[document.activeElement.id, one('#size').value]") == ["size", "30"]

    page.click("#threads a", "A single reply")
    page.wait_for("#summary", "^1 comment so far")
    assert page.text("#signals") == "1 vote"
    assert not re.search(r"(?<![\d.,])1 (comments|votes|hours|minutes|seconds)|null|undefined|NaN", page.text("main"))


def test_old_threads_reasons_are_short_enough_for_a_phone(site, page):
    def all_effects_fit():
        return page.measure("all('.effect').every(effect => effect.scrollWidth <= effect.clientWidth)")

    page.use_phone()
    page.open(site.worker, thread="old0")
    page.wait_for("#factors")
    assert all_effects_fit()
    page.rewrite(
        "page/chart",
        """(answer) => {
          const factors = [{ kind: "comments", factor: 2e6 }, { kind: "silence", factor: 3e-5 }];
          Object.assign(answer.explanation, { usual_new: 4e-11, factors, expected_new: 2.4e-9 });
          return [200, answer];
        }""",
    )
    until(lambda: page.texts(".effect") == ["under 0.01", "× over 1,000", "× almost 0", "under 0.01"])
    assert all_effects_fit()


def test_phone_has_whole_titles_in_their_direction_large_controls_and_a_readout_by_touch(site, page):
    def check_fit():
        small = "all(arguments[0]).filter(e => e.checkVisibility() && Math.min(e.offsetHeight, e.offsetWidth) < 44)"
        assert page.measure(f"{small}.map(e => e.outerHTML)", CONTROLS) == []
        assert page.measure("document.documentElement.scrollWidth") == 390

    page.use_phone()
    page.open(site.worker)
    names = [page.find("#threads .name", title) for title in (LONG_TITLE, ARABIC, LONG_ID)]
    assert [name.value_of_css_property("direction") for name in names] == ["ltr", "rtl", "ltr"]
    for name in names:
        assert page.measure("arguments[0].scrollWidth <= arguments[0].clientWidth", name)
        assert name.size["height"] > 30
    assert page.measure("getComputedStyle(document.body).backgroundColor") == "rgb(15, 20, 26)"
    page.find("#horizons a")
    check_fit()
    for tab, content in (("Accuracy", "#checks"), ("Alerts", "#tally")):
        page.click("#tabs a", tab)
        page.wait_for(content)
        check_fit()

    page.click("#alert-rows a", "Quick to get there")
    page.wait_for("#story")
    check_fit()
    assert min(page.measure("all('#chart text').map(label => label.getBoundingClientRect().height)")) >= 12
    page.run("one('#plot').scrollIntoView({ block: 'center' })")
    spot = page.measure("(box => ({ x: box.x, y: box.y }))(one('#chart .present').getBoundingClientRect())")
    for kind, points in (("touchStart", [spot]), ("touchEnd", [])):
        page.browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    page.wait_for("#readout", ": 66 comments$")
    page.click("#back")
    page.wait_for("#tally")


def test_trust_is_said_in_words_and_a_replaced_model_is_not_called_in_use(site, page):
    page.open(site.worker, horizon="1h")
    page.wait_for("#checks", r"^Of [\d,]+ forecasts for 1 hour ahead checked in the last 7 days, [\d.]+% landed")
    assert page.text("#verdict") in ("Yes, so far", "Only roughly")
    assert "has not learned this site" in page.text("#model")

    page.click("#trust summary")
    page.rewrite(
        "page/overview",
        """(answer) => {
          for (const row of answer.coverage) Object.assign(row, { checks: 400, inside: 200, above: 190, below: 10 });
          const reason = "it scored 0.1000 and the model in use 0.2000 on 50 held-out threads";
          answer.models.learner.last = { outcome: "adopted", reason, candidate_score: 0.1, current_score: 0.2 };
          return [200, answer];
        }""",
    )
    page.wait_for("#trust", "Only roughly.*grown more than forecast.*0.2000 for the one it replaced")
    assert "the model in use" not in page.text("#trust")


def test_ranking_that_is_being_rebuilt_leaves_the_rest_of_the_page_alone(site, page):
    page.open(site.worker, thread="hit")
    page.wait_for("#threads")
    page.rewrite("page/rising", "() => [503, { error: 'the ranking 6h:mean is being worked out again' }]")
    page.wait_for("#rising .problem", "being worked out again")
    assert (page.looks_stale("#rising"), page.looks_stale("#thread")) == (True, False)
    assert all(map(page.text, ("#threads", "#summary", "#alert-rows", "#checks")))
    page.stop_rewriting()
    until(lambda: not page.looks_stale("#rising") and not page.texts("#rising .problem"))


def test_focus_a_selection_and_a_click_survive_rows_that_change_places(site, page):
    def comment(name, count):
        now = time.time()
        site.rig.send([Event(name, now - 1 + n / count, f"{now}-{n}", name) for n in range(count)])

    for name, count in (("first", 3), ("second", 1)):
        site.rig.send(posted(name, range(1, count + 1), time.time() - 30, title=f"The {name}", board="moving"))
    page.open(site.worker, section="moving")
    until(lambda: page.texts("#threads .name") == ["The first", "The second"])
    link = page.find("#threads a", "The second")
    page.run("arguments[0].focus(); getSelection().selectAllChildren(arguments[0].querySelector('.name'))", link)
    comment("second", 9)
    until(lambda: page.texts("#threads .name") == ["The second", "The first"])
    assert (page.browser.switch_to.active_element, page.measure("String(getSelection())")) == (link, "The second")

    ActionChains(page.browser).click_and_hold(page.find("#threads a", "The first")).perform()
    comment("first", 30)
    page.wait_for("#threads .count", "33")
    ActionChains(page.browser).release().perform()
    until(lambda: page.choices().get("thread") == "first")
    until(lambda: page.texts("#threads .name") == ["The first", "The second"])
