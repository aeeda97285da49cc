"""Under --min-change, which threads sleep, for how long, and what wakes them early."""

import json
from collections import defaultdict

import pytest

from forecaster.engine.asking.ranking import MOST_CANDIDATES, RANKED_IN_SECTION
from forecaster.events import Event
from forecaster.events.event import CLOSES
from forecaster.model.simulate import simulate
from forecaster.redis.held import CONTENDERS
from tests.rig import T0, thread, until

HOUR, DAY = 3600, 86400
QUIET = "--min-change", "35%"
MIDWAY = 120 * 2**7  # seconds of silence
CROWD = [f"big{number}" for number in range(CONTENDERS)]


def serve(rig, *options):
    worker = rig.worker(*options)
    until(worker.ready)
    return worker


def feed(rig, events):
    offset = rig.offset()
    rig.send(events)
    rig.wait_for(offset + len(events))


def advance(rig, age):
    """Move the clock, with enough posts for it to believe them."""
    feed(rig, [Event(f"at{age}-{number}", T0 + age, f"at{age}-{number}") for number in range(6)])


def timer(rig, name):
    return rig.redis.zscore(rig.key("due"), name) - T0


def tick_ages(rig, name):
    return [message["age"] for message in rig.forecasts("tick") if message["thread_id"] == name]


def crowd():
    return [event for name in CROWD for event in thread(name, range(4, 64, 4))]


def in_section(events, section):
    return [event._replace(other={"board": section}) if event.parent_id is None else event for event in events]


@pytest.fixture
def rare_comments(tmp_path):
    """The model of a site on which few posts get any."""
    background, kernel = {"family": "exponential", "rate": 1 / 7200, "mass": 0.1}, {"family": "exponential", "rate": 1}
    (path := tmp_path / "rare.json").write_text(json.dumps({"background": background, "kernel": kernel, "xi": 0.2}))
    return path


@pytest.fixture
def slow_replies(tmp_path):
    """Likewise, but each comment adds about a quarter of one to the next hour."""
    background = {"family": "exponential", "rate": 1 / 7200, "mass": 0.1}
    kernel = {"family": "exponential", "rate": 1 / HOUR}
    (path := tmp_path / "slow.json").write_text(json.dumps({"background": background, "kernel": kernel, "xi": 0.3}))
    return path


def test_only_timer_is_the_first_tick_that_will_be_news(rig, fixed_model):
    worker = serve(rig, *QUIET, "--model", fixed_model)
    feed(rig, thread("a", []))
    wakes_at = timer(rig, "a")
    assert wakes_at > 1000
    advance(rig, wakes_at)
    assert until(lambda: tick_ages(rig, "a")) == [wakes_at]
    until(lambda: 120 * 2 ** worker.metric("ticks_skipped_total") == wakes_at)


def test_thread_far_down_the_rankings_is_woken_only_midway_and_for_its_last_forecast(rig):
    serve(rig, *QUIET, "--every-tick")
    feed(rig, crowd())
    feed(rig, thread("small", [60]))
    assert timer(rig, "small") == 60 + MIDWAY > 10 * timer(rig, "big0")
    for hour in (2, 4, 5):  # the crowd goes on
        feed(rig, [Event(name, T0 + hour * HOUR - n, f"{hour}-{n}", name) for n in range(8, 0, -1) for name in CROWD])
    assert until(lambda: tick_ages(rig, "small")) == [60 + MIDWAY]
    assert timer(rig, "small") == 60 + 2 * DAY
    advance(rig, 3 * DAY)
    until(lambda: rig.newest()["small"]["retired"])


def test_parked_thread_is_woken_when_those_above_it_have_gone(rig):
    serve(rig, *QUIET)
    feed(rig, crowd())
    feed(rig, thread("small", [60]))
    score = rig.scores()["small"]
    feed(rig, [Event(name, T0 + 100, role=CLOSES) for name in CROWD])
    advance(rig, 3 * HOUR)
    assert 0 < until(lambda: tick_ages(rig, "small"))[0] < MIDWAY
    until(lambda: rig.scores()["small"] < 0.65 * score)


def test_thread_that_leads_its_section_is_not_parked(rig):
    serve(rig, *QUIET, "--sections", "board")
    feed(rig, in_section(crowd(), "busy"))
    feed(rig, in_section(thread("lost", [60]), "busy") + in_section(thread("alone", [60]), "calm"))
    assert timer(rig, "alone") < HOUR < timer(rig, "lost")


def test_posts_without_comments_take_little_and_top_still_lists_them_all(rig, rare_comments):
    worker = rig.process(*QUIET, "--model", rare_comments)
    names = [f"t{number}" for number in range(3 * CONTENDERS)]
    feed(rig, [Event(name, T0 + index / 100, name) for index, name in enumerate(names)])
    assert {rig.redis.zcard(key) for key in rig.redis.scan_iter(rig.key("top:*"))} == {CONTENDERS}
    assert max(map(len, rig.states().values())) < 50
    assert timer(rig, "t0") == 2 * DAY
    assert [entry["thread_id"] for entry in worker.json("/top?n=1000")["threads"]] == names[::-1]

    feed(rig, [Event("t0", T0 + 10, "c", "t0")])
    assert (rig.newest()["t0"]["observed"], rig.newest()["t0"]["origin"]) == (1, "post")
    advance(rig, 3 * DAY)
    until(lambda: sum(message["retired"] for message in rig.newest().values()) == len(names))
    assert all(message["retired"] for message in rig.forecasts("tick") if not message["observed"])


def test_top_lists_more_of_a_section_than_its_ranking_holds(rig, rare_comments):
    worker = rig.process(*QUIET, "--model", rare_comments, "--sections", "board")
    names = {board: [f"{board}{number}" for number in range(2 * RANKED_IN_SECTION)] for board in ("a", "b")}
    for board, own in names.items():
        feed(rig, in_section([Event(name, T0 + index / 100, name) for index, name in enumerate(own)], board))
    assert len(rig.scores("1h:mean:a")) == RANKED_IN_SECTION
    assert [entry["thread_id"] for entry in worker.json("/top?section=a&n=1000")["threads"]] == names["a"][::-1]


def test_top_finds_a_thread_that_was_left_out_of_the_ranking_while_others_led(rig, slow_replies):
    worker = rig.process(*QUIET, "--model", slow_replies)
    feed(rig, [event for name in CROWD for event in thread(name, [1, 2, 3])])
    feed(rig, thread("left out", [1, 2]))
    feed(rig, [Event(name, T0 + 4, role=CLOSES) for name in CROWD])
    feed(rig, thread("lesser", [5]) + thread("least", []))
    assert rig.scores().keys() == {"lesser", "least"}
    assert worker.json("/top?horizon=1h&n=1")["threads"][0]["thread_id"] == "left out"


def test_top_is_whole_as_soon_as_the_option_is_dropped(rig, rare_comments):
    first = serve(rig, *QUIET, "--model", rare_comments)
    feed(rig, [Event(f"t{number}", T0, f"t{number}") for number in range(2 * CONTENDERS)])
    first.stop()
    assert len(rig.process("--model", rare_comments).json("/top?n=1000")["threads"]) == 2 * CONTENDERS


def test_top_finds_the_active_threads_among_more_quiet_ones_than_it_can_score(rig, slow_replies):
    worker = rig.process(*QUIET, "--model", slow_replies)
    active = [f"active{number}" for number in range(2 * CONTENDERS)]
    feed(rig, [Event(f"t{number}", T0, f"t{number}") for number in range(MOST_CANDIDATES)])
    feed(rig, [event for name in active for event in thread(name, [10])])
    assert len(rig.scores()) == CONTENDERS
    assert {entry["thread_id"] for entry in worker.json(f"/top?horizon=1h&n={len(active)}")["threads"]} == set(active)


@pytest.mark.parametrize("options", [(), (*QUIET, "--retire-after", "30m")], ids=["all ticks", "earlier retirement"])
def test_sleepers_follow_a_change_of_options(rig, rare_comments, options):
    first = serve(rig, *QUIET, "--model", rare_comments)
    feed(rig, crowd() + thread("a", []))
    assert timer(rig, "a") == 2 * DAY
    first.stop()
    serve(rig, *options, "--model", rare_comments)
    advance(rig, HOUR)
    assert until(lambda: tick_ages(rig, "a"))[-1] <= HOUR


def test_sleepers_are_judged_again_by_a_new_model(rig, rare_comments, fixed_model):
    first = serve(rig, *QUIET, "--model", rare_comments)
    feed(rig, crowd() + thread("a", []))
    advance(rig, 130)
    first.stop()
    serve(rig, *QUIET, "--model", fixed_model)
    assert until(lambda: tick_ages(rig, "a")) == [120]


def test_quiet_sites_backlog_gets_the_ticks_that_are_news_and_the_same_alerts_and_checks(make_rig, model, rules):
    """A batch spans days, so most scores in the rankings are overdue and must not make other threads look small."""
    events = simulate(model, 4 * CONTENDERS, 3, 30 * DAY, 600)
    full, quiet = rigs = make_rig(), make_rig()
    scored = []
    for rig, options in zip(rigs, ((), QUIET), strict=True):
        rig.send(events)
        worker = rig.worker("--every-tick", "--alerts", rules, "--score-sample", "0.1", *options)
        advance(rig, events[-1].ts - T0 + 3 * DAY)
        until(lambda: rig.offset() == len(events) + 6 and rig.redis.zcard(rig.key("due")) == 6)  # noqa: B023
        until(lambda: rig.redis.zcount(rig.key("checks"), 0, events[-1].ts + 2 * DAY) == 0)  # noqa: B023
        worker.stop()
        scored.append(worker.metric("scored_forecasts_total", horizon="1h"))
    news, published = set(), defaultdict(list)
    for message in full.forecasts():
        new = [horizon["mean"] - message["observed"] for horizon in message["horizons"]]
        pairs = zip(new, published[message["thread_id"]], strict=False)
        moved = any(abs(now - then) >= 0.35 * max(then, 1) for now, then in pairs)
        if moved or message["trigger"] == "event" or message["retired"]:
            published[message["thread_id"]] = new
            news.add((message["thread_id"], message["as_of"], message["trigger"]))
    found = {(message["thread_id"], message["as_of"], message["trigger"]) for message in quiet.forecasts()}
    assert len(news ^ found) < 0.02 * sum(trigger == "tick" for _, _, trigger in news)
    assert len(full.forecasts("event")) == len(quiet.forecasts("event"))
    alerts = [sorted(json.loads(record.value)["alert_id"] for record in rig.records(rig.alerts)) for rig in rigs]
    assert alerts[0] == alerts[1] != []
    assert scored[0] == scored[1] > 0
