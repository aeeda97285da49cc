"""The comparisons with boosted trees, from which the manual's accuracy tables come."""

import re

import numpy as np
import pytest

from benchmarks import accuracy, uses
from benchmarks.shared.forecasts import moments
from benchmarks.shared.tree_inputs import known_to_trees, of_feature, site_level
from forecaster.events import Event
from forecaster.model.modelfile import load_model
from forecaster.threads.gather import gather
from forecaster.threads.polled import as_observed
from tests.rig import T0, write_events
from tests.sites import DAY, HOUR, by_time, site, snapshots, voted


@pytest.fixture
def file(tmp_path):
    return lambda events: str(write_events(tmp_path / "events.jsonl", events))


@pytest.fixture(autouse=True)
def few_rows(monkeypatch):
    monkeypatch.setattr(accuracy, "SHORT", ([0.0, HOUR], [6 * HOUR]))


def overall(printed):
    """The model's loss, and that of the trees."""
    loss, score = map(float, re.search(r"All .* loss is (\S+), or (\S+) times", printed).groups())
    return loss, loss / score


def telling(rng):
    return {"quality": (quality := rng.random())}, np.exp(4 * quality - 2.5)


def test_trees_come_close_to_a_fit_on_a_simulated_site_and_both_gain_by_a_feature(file, capsys):
    path, losses = file(site(1000, 1, days=20, start=T0, shape=8, post=telling)), []
    for features in ([], ["--features", "quality"]):
        accuracy.main([path, "--max-age", "24h", *features])
        losses.append(overall(capsys.readouterr().out))
    (ours, trees), (ours_told, trees_told) = losses
    assert 0.85 < ours / trees < 1.03
    assert ours_told < 0.8 * ours
    assert trees_told < 0.8 * trees


@pytest.mark.parametrize("polled", [False, True])
def test_trees_are_told_nothing_from_after_the_forecast(polled):
    events = site(40, 2, days=2)
    events = snapshots(events, HOUR / 2, votes=voted(events, 3)) if polled else events
    signals = ["votes"] * polled
    corpus = as_observed(gather(events, signals=signals))
    threads, ages = moments(corpus, 2 * HOUR)
    told = known_to_trees(corpus, threads, ages)
    assert len(np.unique(told, axis=0)) > 30
    for thread, age, row in zip(threads[:30], ages, told, strict=False):
        until_then = [event for event in events if event.ts <= corpus.start[thread] + age + 1e-3]
        earlier = as_observed(gather(until_then, signals=signals))
        place = np.flatnonzero(earlier.ids == corpus.ids[thread])
        assert known_to_trees(earlier, place, np.array([age]))[0] == pytest.approx(row, nan_ok=True)


@pytest.mark.parametrize("polled", [False, True])
def test_site_level_follows_a_rise_a_day_late_and_never_looks_ahead(polled):
    events = by_time(site(300, 1, days=6) + site(300, 2, days=6, start=6 * DAY, mass=40))
    events = snapshots(events, 3 * HOUR, 2 * DAY) if polled else events
    times = DAY * np.array([6, 6.9, 11.5])
    before, just_after, after = levels = site_level(as_observed(gather(events)), times)
    assert just_after == pytest.approx(before, abs=0.2)
    assert after > before + 1
    for time, level in zip(times, levels, strict=True):
        earlier = as_observed(gather(event for event in events if event.ts <= time))
        assert site_level(earlier, np.array([time])) == pytest.approx([level])


def test_titles_that_only_later_threads_have_tell_the_trees_nothing():
    titled = site(20, 2, start=20 * DAY, post=lambda _: ({"title": "Why is the sky blue?"}, 1))
    corpus = gather(site(20, 1) + titled, ["title"])
    train, test, each = corpus.select(np.arange(20)), corpus.select(np.arange(20, 40)), np.arange(20)
    assert not np.any(of_feature("title", train, each, train.sizes, test, each))


@pytest.mark.parametrize("name", ["author", "title"])
def test_category_or_title_tells_the_trees_what_it_came_with_in_training(name):
    def post(rng):
        return ({name: "popular"}, 5) if rng.random() < 0.5 else ({name: "dull"}, 0.2)

    corpus = gather(site(400, 1, post=post), [name])
    train, test, each = corpus.select(np.arange(200)), corpus.select(np.arange(200, 400)), np.arange(200)
    _, told = of_feature(name, train, each, train.sizes, test, each)
    assert np.corrcoef(told.ravel(), np.log1p(test.sizes))[0, 1] > 0.7


def test_measures_of_a_row():
    means, new = np.arange(40.0), np.array([0, 0, 9] + [3] * 36 + [9])
    row = accuracy.measured(means, np.tile([1, 2, 3, 3, 3, 3, 3, 4, 5], (40, 1)), new)
    assert row[1:] == (4 / 40, 1 / 2, 780, 126)


@pytest.mark.parametrize("benchmark", [accuracy, uses])
def test_model_is_fitted_on_nothing_from_after_the_split(benchmark, file, monkeypatch):
    events, fitted = site(600, 5, days=20, start=T0, mass=20), []
    monkeypatch.setattr(benchmark, "fit", lambda corpus: fitted.append(corpus) or load_model())
    benchmark.main([file(events)])
    [corpus] = fitted
    assert len(corpus) == 360
    assert (corpus.start + corpus.watched).max() == pytest.approx(gather(events).start[360], abs=1e-3)


def test_trees_are_reported_at_their_best(file, capsys, monkeypatch):
    path, losses = file(site(600, 5, days=20, start=T0)), []
    for sizes in ([(2, 1)], [(4, 60)], [(2, 1), (4, 60)]):
        monkeypatch.setattr(accuracy, "SIZES", sizes)
        accuracy.main([path, "--model", "default"])
        losses.append(overall(capsys.readouterr().out)[1])
    assert losses[0] > losses[1] == losses[2]


def test_learner_is_scored_on_snapshots_and_beats_the_model_that_it_starts_from(tmp_path, capsys):
    polled = snapshots(site(700, 7, days=14, start=T0, mass=30, shape=8, pace=2), HOUR / 2, 9 * HOUR)
    rows = (f"{one.thread_id},{one.thread_ts},{one.ts},{one.thread_count}\n" for one in polled)
    (path := tmp_path / "snapshots.csv").write_text("thread_id,thread_ts,ts,comments\n" + "".join(rows))
    losses = []
    for options in (["--model", "default"], ["--learn"]):
        accuracy.main([str(path), "--fields", "snapshot_ts=ts,thread_count=comments", *options])
        printed = capsys.readouterr().out
        assert "At 0s" not in printed
        losses.append(overall(printed)[0])
    assert losses[1] < 0.9 * losses[0]


def test_rules_see_nothing_from_after_a_view():
    events = site(30, 8, days=9, mass=20)
    posts = {event.thread_id: event.ts for event in events if not event.parent_id}
    early = [event for event in events if event.ts - posts[event.thread_id] <= uses.AGES[8]]
    whole, cut = (uses.Views(gather([*some, Event("last", 20 * DAY, "last")])) for some in (events, early))
    for of_whole, of_cut in zip(whole.rules(), cut.rules(), strict=True):
        assert of_whole[:9] == pytest.approx(of_cut[:9])
        assert of_whole[9:].sum() > of_cut[9:].sum()


def test_alert_earns_nothing_once_its_thread_has_half_the_target():
    views = uses.Views(gather(site(100, 8, days=30, mass=20)))
    target = np.quantile(views.corpus.sizes, 0.9)
    is_large = np.broadcast_to(views.corpus.sizes >= target, views.counts.shape)
    assert views.alerts(1.0 * is_large, target) == 1
    assert views.alerts(1.0 * is_large * (2 * views.counts >= target), target) == pytest.approx(is_large.mean())


def test_rows_in_which_no_comment_came_are_left_out(file, capsys, monkeypatch):
    monkeypatch.setattr(accuracy, "LONG", ([DAY / 4, DAY], [DAY]))
    accuracy.main([file(site(600, 3, days=30, start=T0)), "--long", "--model", "default"])
    printed = capsys.readouterr().out
    assert "At 1d, for 1d: left out, as no comment came" in printed
    assert "All 1 rows" in printed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--model", "default"], "too few threads"),
        (["--model", "default", "--features", "quality"], "does not know the feature quality"),
        (["--long", "--max-age", "24h"], "--max-age must be at least 30h"),
    ],
)
def test_comparison_that_cannot_be_fair_is_refused(file, options, words):
    with pytest.raises(SystemExit, match=words):
        accuracy.main([file(site(100, 4, start=T0, post=telling)), *options])


def test_ranking_and_alerts_find_the_busy_threads_by_each_method(file, capsys):
    uses.main([file(site(600, 5, days=20, start=T0, mass=20))])
    ranking, alerts, _ = capsys.readouterr().out.splitlines()
    shares, precisions = (map(float, re.findall(r"\d\.\d+", line)) for line in (ranking, alerts))
    assert [0.6 < share < 0.99 for share in shares] == [True] * 3
    assert [0.15 < precision < 0.99 for precision in precisions] == [True] * 3  # 0.03 by chance


def test_ranking_needs_days_of_posts(file):
    with pytest.raises(SystemExit, match="several days of posts"):
        uses.main([file(site(100, 6, days=1, start=T0))])
