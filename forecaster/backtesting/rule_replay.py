"""Past threads shown to the alert rules as a worker would have shown them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from forecaster.alerts.checks import Arrival, Check
from forecaster.alerts.marks import Marks
from forecaster.alerts.outcome import Goal
from forecaster.alerts.rulefile import Rule
from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Model, Moments
from forecaster.threads.corpus import Corpus

ROUNDING = 1e-5  # seconds, by which a time may miss the age that it came from


class Fired(NamedTuple):
    thread: int
    age: float
    goal: Goal  # whose deadline is an age


class RuleReplay:
    """A file does not say when its events arrived, so none is late."""

    def __init__(self, rules: Sequence[Rule], test: Corpus) -> None:
        self._rules, self._test = rules, test
        self._sections = sections_of(rules, test).tolist()
        self._marks: defaultdict[int, Marks] = defaultdict(Marks)
        self._before = [(0, 0)] * len(test)  # each thread's comments as evidence, and those implied, at its last check
        self.fired: list[list[Fired]] = [[] for _ in rules]

    def check(self, model: Model, moments: Moments, threads: Ints, ages: Floats, observed: Ints, crowd: Ints) -> None:
        """Each thread's events must come in order."""
        if not self._rules:
            return
        implied = (observed - self._test.counts(threads, ages)) * ~self._test.polled(threads, ages)
        columns = threads, self._test.start[threads] + ages, observed, crowd, implied
        checks = [self._check_of(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
        for rule, fired in zip(self._rules, self.fired, strict=True):
            for row, _, details in rule.check(model, moments, checks):
                age = float(ages[row])
                fired.append(Fired(int(threads[row]), age, Goal.of(details, age, checks[row].observed)))

    def _check_of(self, thread: int, now: float, observed: int, crowd: int, implied: int) -> Check:
        before, self._before[thread] = self._before[thread], (crowd - implied, implied)
        arrival = Arrival.between(before, self._before[thread])
        return Check(
            now,
            observed,
            crowd,
            [arrival],
            self._marks[thread],
            partial(self._count_until, thread),
            self._sections[thread],
        )

    def _count_until(self, thread: int, time: float) -> int:
        age = time - self._test.start[thread] + ROUNDING
        return int(self._test.observed(np.array([thread]), np.array([age]))[0])


def sections_of(rules: Sequence[Rule], test: Corpus) -> Floats:
    """Each thread's, as the value of a feature."""
    return test.column(rules[0].field if rules else "")
