import numpy as np
import pytest

from forecaster.alerts.threshold import Threshold
from forecaster.backtesting.decayed_count import DecayedCount, DecayedCounts
from forecaster.backtesting.evaluation import evaluate, split
from forecaster.backtesting.report import as_html, as_text, sections
from forecaster.backtesting.run import run_backtest
from forecaster.events import Event
from forecaster.model.base import Provenance
from forecaster.model.fixed import FixedModel
from forecaster.model.predict import always
from forecaster.threads.gather import gather
from tests.rig import T0, thread

# New comments are Poisson with a mean of one an hour, whatever came before.
POISSON = FixedModel(
    {"background": {"family": "constant", "rate": 1 / 3600}, "kernel": {"family": "exponential", "rate": 1}, "xi": 0}
)
END = Event("end", T0 + 1e6, "end")


def test_training_threads_hold_nothing_from_after_the_split(corpus):
    train, test = split(corpus, 0.6)
    assert (len(train), len(test)) == (120, 80)
    assert (np.repeat(train.start, train.sizes) + train.comments[:, 0]).max() <= test.start[0]
    assert train.start + train.watched == pytest.approx(test.start[0])
    assert len(train.comments) < corpus.first[120]


def test_scores_match_a_hand_count_and_skip_unwatched_threads():
    corpus = gather([*thread("<i>", [100]), *thread("b", range(100, 1000, 100)), END])
    results, _ = evaluate(always(POISSON), corpus, corpus, [0.0], [3600.0], [0.95])
    cell = results["cells"][0]
    assert (cell["forecasts"], cell["coverage"], cell["above"], cell["median_error"]) == (2, {"0.95": 0.5}, 0.5, 4)
    assert (cell["busiest"]["forecasts"], cell["busiest"]["above"]) == (1, 1)


def test_rule_precision_recall_and_lead_match_a_hand_count():
    # One comment short of three, the chance of another within the hour is 0.63, so each fires at its second comment.
    threads = {"right": [10, 20, 620], "too slow": [10, 20, 9000], "wrong": [10, 20], "late": [5, 5, 5], "none": [10]}
    corpus = gather([event for name, ages in threads.items() for event in thread(name, ages)] + [END])
    results, _ = evaluate(
        always(POISSON),
        corpus,
        corpus,
        [0.0],
        [60.0],
        [0.5],
        [Threshold(name="three", within=3600, at_least=3, probability=0.6)],
    )
    assert results["alerts"][0] == {
        "rule": "three",
        "about": "a thread has at least a 60% chance of having, within 1h, 3 comments",
        "outcomes": {"came_true": 2, "missed": 2, "open": 0},
        "target": 3,
        "threads_reaching": 3,
        "fired": 4,
        "late": 1,
        "precision": 1 / 3,
        "recall": 1 / 3,
        "median_lead": 600,
    }
    points = {
        one["probability"]: (one["fired"], one["precision"], one["warned"]) for one in results["curves"][0]["points"]
    }
    assert [one["recall"] for one in results["curves"][0]["points"] if one["probability"] == 0.6] == [1 / 3]
    # At the post the chance is 0.08, after one comment 0.26, and at the target 1. "Too slow" was warned of too.
    assert [points[level] for level in (0.05, 0.2, 0.6, 0.7)] == [
        (6, 2 / 6, 1),  # the last post's alert is still open
        (5, 1 / 4, 2 / 3),
        (4, 1 / 3, 2 / 3),
        (3, None, 0),
    ]


def test_alerts_that_outlast_the_data_do_not_make_a_rule_look_perfect():
    threads = {"right": [10, 20, 620], **{f"wrong{number}": [10, 20] for number in range(3)}}
    corpus = gather([event for name, ages in threads.items() for event in thread(name, ages)] + [END]).cut(3600)
    rule = Threshold(name="three", within=3600, at_least=3, probability=0.6)
    results, _ = evaluate(always(POISSON), corpus, corpus, [0.0], [60.0], [0.5], [rule])
    head, row = sections.alerts(results).rows
    assert [row[head.index(name)] for name in ("fired", "open", "precision")] == ["4", "3", "25%"]


def test_report_does_not_give_a_rule_by_section_one_size_for_all():
    corpus = gather([*thread("a", [10, 20]), *thread("b", [10]), END])
    rule = Threshold(name="own", within=3600, top=0.1, probability=0.6, per_section=True, field="board")
    [curve] = evaluate(always(POISSON), corpus, corpus, [0.0], [60.0], [0.5], [rule])[0]["curves"]
    assert "comments in a typical section within 1h" in sections.choice_of_probability(curve).text


def backtest_of(corpus, model, horizons):
    training = {"model": model, "learn": False, "max_age": 86400, "features": [], "share": 0.5}
    return run_backtest(corpus, ["<b>.csv"], **training, ages=[900.0], horizons=horizons, intervals=[0.95], rules=[])


def test_report_opens_with_a_verdict_names_its_data_and_keeps_names_as_text():
    rng = np.random.default_rng(0)
    ages = [np.sort(rng.uniform(0, 86400, rng.poisson(24))) for _ in range(300)]
    corpus = gather(event for n, own in enumerate(ages) for event in thread(f"<i>{n}", own, T0 + 1000 * n))
    right = backtest_of(corpus, POISSON, [3600.0, 172800.0])
    text, page = " ".join(as_text(right.results).split()), as_html(right)
    assert text.startswith("The 95% intervals hold")
    assert "<b>.csv: 300 threads and 7," in text
    assert "from 2023-11-14 to 2023-11-19" in text
    assert "The horizon 2d could not be scored: no test thread was watched for longer than 24h" in text
    assert "fitted on the test threads" not in text
    assert ("Thread &lt;i&gt;" in page, "<i>" in page, "<b>" in page, "`" in page) == (True, False, False, False)

    wrong = FixedModel({**POISSON.spec, "background": {"family": "constant", "rate": 0.1 / 3600}})
    wrong.provenance = Provenance(until=corpus.end)
    text = " ".join(as_text(backtest_of(corpus, wrong, [21600.0]).results).split())
    assert text.startswith("The 95% intervals do not hold")
    assert "worse than a baseline" in text
    assert "The model was fitted on the test threads" in text


def test_ranking_quality_matches_a_hand_count():
    # Ten threads have had comments and stop; ten others go on at one a minute, from a lower count.
    spent = [event for n in range(10) for event in thread(f"spent{n}", np.zeros(2000))]
    steady = [event for n in range(10) for event in thread(f"steady{n}", range(60, 86401, 60))]
    corpus = gather(spent + steady)
    [ranking] = evaluate(always(POISSON), corpus, corpus, [0.0], [3600.0], [0.95])[0]["ranking"]
    assert (ranking["count_so_far"], ranking["last_hour"]) == (0, pytest.approx(22 / 23, abs=0.005))


def test_rivals_are_tuned_on_the_training_threads_and_the_verdict_says_that_we_lost(rng):
    # Each thread keeps its own pace, which a long memory measures best and this model knows nothing of.
    paces = rng.gamma(2, 10, 300)
    events = [
        event
        for n, pace in enumerate(paces)
        for event in thread(f"t{n}", np.sort(rng.uniform(0, 86400, rng.poisson(pace))), T0 + 1000 * n)
    ]
    results = backtest_of(gather(events), POISSON, [3600.0]).results
    [ranking], alerts = results["ranking"], results["curves"][0]["average_precision"]
    assert ranking["half_life"] > 3600
    assert ranking["decayed_count"] > ranking["last_hour"] > ranking["forecast"]
    assert alerts["decayed_count"] > alerts["forecast"] + 0.1
    assert " ".join(as_text(results).split()).count("That is worse than a decayed count") == 2


def test_decayed_count_matches_a_hand_count():
    corpus = gather([*thread("a", [0, 3600]), *thread("b", [7200], T0 + 1)])
    counts = DecayedCounts(corpus, np.array([0, 0, 1]), np.array([3600.0, 7200.0, 3600.0]))
    assert counts.by(DecayedCount(3600.0, 2.0)) == pytest.approx([2.5, 1.25, 1.0])
