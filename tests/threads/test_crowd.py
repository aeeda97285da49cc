import numpy as np
import pytest

import forecaster
from forecaster.events import Event
from forecaster.model.fitted import posterior
from forecaster.model.fixed import FixedModel
from forecaster.threads import crowd
from forecaster.threads.gather import gather
from tests.rig import T0
from tests.threads.both_ways import agreed, streamed

LOGNORMAL = {"family": "lognormal", "median": 900, "sigma": 1.0}
FIXED = FixedModel({"background": {"family": "constant", "rate": 0}, "kernel": LOGNORMAL, "xi": 0.5})


def written_by(authors, gap):
    """Each comment answers the one before it."""
    comments = (
        Event("a", T0 + gap * (number + 1), f"c{number}", f"c{number - 1}" if number else "a", author=author)
        for number, author in enumerate(authors)
    )
    return [Event("a", T0, "a"), *comments]


def people(count):
    return [f"u{number}" for number in range(count)]


@pytest.mark.parametrize("accounts", [1, 2, 3])
@pytest.mark.parametrize("count", [25, 300])
def test_flood_by_a_few_accounts_is_counted_exactly_and_scores_below_twenty_people(model, accounts, count):
    thread, mean = agreed(model, written_by((people(accounts) * count)[:count], 15))
    assert (thread.observed, thread.evidence) == (count, 2 * accounts)
    assert mean < agreed(model, written_by(people(20), 90))[1]


@pytest.mark.parametrize("gap", [1, 200, 601, 3600, 86400])
def test_flood_at_any_steady_pace_is_little_evidence(model, gap):
    assert streamed(model, written_by("ab" * 100, gap)).evidence <= 14


def test_flood_adds_only_a_few_comments_to_a_crowd_and_nothing_under_fixed_parameters(model):
    events = written_by([*people(20), *["pest"] * 60], 60)
    assert agreed(model, events)[0].evidence == 25
    assert agreed(FIXED, events)[1] < agreed(FIXED, events[:21])[1] / 2


@pytest.mark.parametrize("gap", [20, 300, 7200])
def test_poster_who_answers_everyone_keeps_the_forecast(model, gap):
    authors = [author for person in people(25) for author in (person, "poster")]
    assert agreed(model, written_by(authors, gap))[1] == agreed(model, written_by([None] * 50, gap))[1]


def test_training_sees_the_same_evidence_and_the_true_outcomes(model, rng):
    events = written_by([rng.choice([*people(6), None]) for _ in range(120)], 40)
    thread, corpus, last = streamed(model, events), gather(events), np.array([4800.0])
    running = posterior.fold(model.classes.prior(), corpus.start, corpus.rows, corpus.first, corpus.stop, last)
    assert running[0] == pytest.approx(thread.running)
    assert (corpus.sizes[0], corpus.without_repeats().sizes[0]) == (120, thread.evidence)
    assert thread.evidence < 100


def test_state_is_bounded_however_many_accounts_write(model):
    thread = streamed(model, written_by(people(400), 5))
    assert (len(thread.accounts), thread.evidence) == (1 + crowd.ACCOUNTS * crowd.HASH_BYTES, 400)


@pytest.mark.parametrize(("name", "listed"), [("Guest", ()), ("Besucher", "besucher,Gast"), ("Besucher", ())])
def test_name_that_many_share_is_no_flood_if_it_is_known_or_listed_and_else_gets_one_warning(caplog, name, listed):
    def expected(author, through_stream):
        records = [{"thread_id": "t", "ts": 1.7e9 + 30 * n, "author": author(n)} for n in range(60)]
        if through_stream:
            return forecaster.Stream(shared_names=listed).update(records).forecasts[-1]["horizons"][0]["mean"]
        return forecaster.load().predict(records, shared_names=listed)["mean"][0]

    is_known = name == "Guest" or bool(listed)
    for through_stream in (False, True):
        caplog.clear()
        assert (expected(lambda _: name, through_stream) == expected(str, through_stream)) == is_known
        assert caplog.text.count(f"by '{name}' were taken for a flood") == (not is_known)


@pytest.mark.parametrize(("names", "comments", "warnings"), [(2, 40, 2), (3, 40, 3), (5, 100, 5), (20, 400, 0)])
def test_a_few_shared_names_in_equal_parts_each_get_a_warning(caplog, names, comments, warnings):
    records = [{"thread_id": "t", "ts": T0 + 20 * n, "author": f"name{n % names}"} for n in range(comments)]
    forecaster.Stream().update(records)
    assert caplog.text.count("were taken for a flood") == warnings
