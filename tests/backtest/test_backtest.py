import numpy as np
import pytest

from forecaster.alerts.threshold import Threshold
from forecaster.backtest.evaluation import evaluate, split
from forecaster.backtest.report import as_html
from forecaster.events import Event
from forecaster.model.fixed import FixedModel
from forecaster.model.gather import gather
from forecaster.model.predict import always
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


def test_scores_match_a_hand_count_skip_unwatched_threads_and_keep_ids_as_text():
    corpus = gather([*thread("<i>", [100]), *thread("b", range(100, 1000, 100)), END])
    results, past = evaluate(always(POISSON), corpus, corpus, [0.0], [3600.0], [0.95])
    cell = results["cells"][0]
    assert (cell["forecasts"], cell["coverage"], cell["above"], cell["median_error"]) == (2, {"0.95": 0.5}, 0.5, 4)
    page = as_html(results, past.fits, corpus)
    assert (cell["busiest"]["forecasts"], cell["busiest"]["above"]) == (1, 1)
    assert "<td>busiest<td>1h" in page
    assert "Thread &lt;i&gt;" in page
    assert "<i>" not in page


def test_rule_precision_recall_and_lead_match_a_hand_count():
    # One comment short of three, the chance of another within the hour is 0.63, so each fires at its second comment.
    threads = {"right": [10, 20, 620], "too slow": [10, 20, 9000], "wrong": [10, 20], "late": [5, 5, 5], "none": [10]}
    corpus = gather([event for name, ages in threads.items() for event in thread(name, ages)] + [END])
    results, _ = evaluate(always(POISSON), corpus, corpus, [0.0], [60.0], [0.5], [Threshold("three", 3600, 3, 0.6)])
    assert results["alerts"][0] == {
        "rule": "three",
        "target": 3,
        "threads_reaching": 3,
        "fired": 4,
        "late": 1,
        "precision": 1 / 3,
        "recall": 1 / 3,
        "median_lead": 600,
    }
