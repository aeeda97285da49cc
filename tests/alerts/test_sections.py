import numpy as np
import pytest

import forecaster
from forecaster.alerts.top import top_count, usual_window
from forecaster.common.errors import InputError
from forecaster.events.features import feature_value
from forecaster.learning.fit import fit
from forecaster.threads.gather import gather
from tests.messy import as_dicts
from tests.rig import T0, thread
from tests.sites import DAY, site

FACTORS = {"large": 3.0, "small": 0.3}
RULE = '[[threshold]]\nname = "top"\ntop = 0.05\nwithin = "8h"\nprobability = 0.6\n'


def post(rng):
    board = "rare" if rng.random() < 0.003 else str(rng.choice(list(FACTORS)))
    return {"board": board}, FACTORS.get(board, 0.0)


@pytest.fixture(scope="module")
def events():
    return site(900, 5, start=T0 - 10 * DAY, post=post)


@pytest.fixture(scope="module")
def by_board(events):
    return forecaster.fit(as_dicts(events), "24h", "board")


def posted(name, board, comments):
    first, *rest = thread(name, np.linspace(60, 3600, comments).tolist())
    return as_dicts([first._replace(other={"board": board}), *rest])


def test_count_of_a_section_is_what_that_share_of_its_threads_reach(events, by_board):
    corpus = gather(events, ["board"]).cut(DAY)
    for board in FACTORS:
        sizes = corpus.sizes[corpus.column("board") == (value := feature_value("board", board))]
        assert top_count(by_board._model, 0.05, ("board", value)) == pytest.approx(np.quantile(sizes, 0.95), rel=0.3)


@pytest.mark.parametrize(
    ("more", "alerted"),
    [
        ("", {"large"}),
        ("per_section = true", {"large", "small"}),
        ('per_section = true\nsection = ["small", 7]', {"small"}),
    ],
)
def test_rules_go_by_section(by_board, tmp_path, more, alerted):
    (rules := tmp_path / "rules.toml").write_text(RULE + more)
    stream = forecaster.Stream.loads(forecaster.Stream(by_board, alerts=rules, sections="board").dumps())
    alerts = stream.update(posted("a", "large", 120) + posted("b", "small", 14) + posted("c", "large", 14)).alerts
    assert {(alert["thread_id"], alert["section"]) for alert in alerts} == {
        ({"large": "a"}.get(one, "b"), one) for one in alerted
    }


def test_backtest_judges_a_rule_within_its_section(events, by_board, tmp_path):
    (rules := tmp_path / "rules.toml").write_text(f'{RULE}per_section = true\nsection = "small"')
    result = forecaster.backtest(as_dicts(events), "24h", model=by_board, alerts=rules, sections="board")
    [rule] = result.results["alerts"]
    assert (rule["target"] < 40, 3 <= rule["threads_reaching"] <= 20, rule["recall"] > 0.3) == (True, True, True)
    assert "a thread in small has at least a 60% chance" in " ".join(str(result).split())


def test_relative_ranking_leads_with_the_unusual_thread_and_not_with_a_tiny_section(by_board):
    stream = forecaster.Stream(by_board, sections="board")
    threads = [
        ("usual", "large", 30),
        ("hit", "small", 14),
        ("tiny", "rare", 2),
        ("new", "unheard of", 2),
        ("none", None, 2),
    ]
    stream.update(sorted((event for one in threads for event in posted(*one)), key=lambda event: event["ts"]))
    by_mean, relative = stream.top(horizon="6h"), stream.top(horizon="6h", by="relative")
    assert ([row["thread_id"] for row in by_mean[:2]], [row["thread_id"] for row in relative[:2]]) == (
        ["usual", "hit"],
        ["hit", "usual"],
    )
    assert {row["thread_id"]: row["mean"] for row in relative} == {row["thread_id"]: row["score"] for row in by_mean}


def test_model_that_knows_no_sections_is_refused_unless_it_learns(tmp_path):
    (rules := tmp_path / "rules.toml").write_text(f"{RULE}per_section = true")
    with pytest.raises(InputError, match="needs a model that knows each section"):
        forecaster.Stream(alerts=rules, sections="board")
    with pytest.raises(InputError, match="needs a model that knows each section"):
        forecaster.Stream(sections="board").top(by="relative")
    stream = forecaster.Stream(learn=True, alerts=rules, sections="board")
    stream.update(as_dicts(site(150, 1, days=3, post=post)))
    assert list(stream.model.features) == ["board"]


def test_window_follows_the_sites_pace():
    quick, slow = (gather(site(300, 2, days=60, pace=pace, life=30 * DAY)) for pace in (0.2, 20))
    assert (usual_window(fit(quick)) <= 4 * 3600, 4 * DAY <= usual_window(fit(slow)) <= 14 * DAY) == (True, True)
