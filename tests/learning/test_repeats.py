import numpy as np
import pytest

from forecaster.learning.fit import fit
from forecaster.learning.repeats import usual_repeats
from forecaster.model.modelfile import model_text, parse_model
from forecaster.threads.gather import gather
from tests.sites import DAY, site
from tests.threads.both_ways import agreed
from tests.threads.test_crowd import people, written_by


def written(author, threads=300):
    """`author` takes a comment's number in its thread."""
    events, numbers = site(threads, 4, mass=10), {}
    for index, event in enumerate(events):
        if event.parent_id:
            numbers[event.thread_id] = numbers.get(event.thread_id, -1) + 1
            events[index] = event._replace(author=f"u{author(numbers[event.thread_id])}")
    return events


@pytest.fixture(scope="module")
def of_reviews():
    """Three people take turns, each writing up to three comments at a time."""
    return parse_model(model_text(fit(gather(written(lambda number: number // 3 % 3)).cut(DAY))))


@pytest.mark.parametrize(
    ("author", "grades"),
    [(lambda n: n, 0), (lambda n: n if n % 2 else "op", 0), (lambda n: n % 3, 1), (lambda n: n // 7 % 2, 4)],
)
def test_site_heeds_as_many_grades_as_its_large_threads_need(author, grades):
    assert usual_repeats(gather(written(author))) == grades


def test_wave_of_floods_does_not_become_usual():
    floods = [
        one._replace(thread_id=f"f{number}") for number in range(40) for one in written_by(["pest"] * 200, 15)[1:]
    ]
    assert usual_repeats(gather(written(lambda number: number) + floods)) == 0


@pytest.mark.parametrize("count", [40, 300])
def test_usual_exchange_counts_as_a_crowd_would_and_one_account_still_gains_little(of_reviews, model, count):
    def mean(authors, by=of_reviews):
        return agreed(by, [one._replace(parent_id=None) for one in written_by(authors, 200)])[1]

    exchange = [f"u{number // 3 % 3}" for number in range(count)]
    if count < 100:  # a longer thread's record is merged, and the two routes then agree less closely
        assert mean(exchange) == pytest.approx(mean(people(count))) != 0
        assert mean(exchange, model) < mean(people(count), model) / 2
    assert mean(["pest"] * count) < mean(people(20)) / 3
    assert mean([*people(3), *["pest"] * count]) < mean(people(20)) / 3


def test_both_routes_agree_on_mixed_runs(of_reviews, rng):
    authors = np.repeat(rng.choice(people(3), 30), rng.integers(1, 9, 30)).tolist()
    thread, _ = agreed(of_reviews, written_by(authors, 100))
    assert thread.evidence < thread.heeded(of_reviews.usual_repeats) < thread.observed
