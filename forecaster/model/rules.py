"""Alert rules: reading them, and deciding when one fires. The service and `backtest` share this."""

import hashlib
import math
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from forecaster.compiled import Floats
from forecaster.durations import parse_horizon
from forecaster.errors import InputError
from forecaster.model.base import Model, Moments
from forecaster.model.forecast import chance_of_at_least, forecast

MOST_RULES = 16
# What a thread remembers per rule: the time of the forecast that a surge is measured against, and its bound.
Marks = dict[bytes, tuple[float, float]]
FIRED = (math.inf, math.inf)
Firing = tuple[int, dict[str, Any]]


def _key(name: str) -> bytes:
    return hashlib.blake2b(name.encode(), digest_size=8).digest()


@dataclass(frozen=True)
class Threshold:
    """The thread will have `at_least` comments in all, `within` this many seconds, with this `probability`."""

    name: str
    within: float
    at_least: int
    probability: float

    def check(self, model: Model, moments: Moments, observed: Floats, marks: Sequence[Marks]) -> Iterator[Firing]:
        """The rows that fire. Rows of one thread share their marks and come in the order of their events."""
        key = _key(self.name)
        chances = chance_of_at_least(model, moments, self.within, self.at_least - observed, self.probability)
        for row in (chances >= self.probability).nonzero()[0].tolist():
            if marks[row].get(key) != FIRED:
                marks[row][key] = FIRED
                details = {"kind": "threshold", "within": self.within, "at_least": self.at_least}
                yield row, details | {"probability": round(float(chances[row]), 9)}


@dataclass(frozen=True)
class Surge:
    """The thread has passed the `quantile` of its own earlier forecast for `within` seconds, by `min_new` or more new
    comments. A window that ends without a surge gives way to one that starts at the next event.
    """

    name: str
    within: float
    quantile: float = 0.975
    min_new: int = 10

    def check(self, model: Model, moments: Moments, observed: Floats, marks: Sequence[Marks]) -> Iterator[Firing]:
        key = _key(self.name)
        upper = forecast(model, moments, [self.within], [self.quantile]).quantiles[:, 0, 0].clip(self.min_new - 1)
        columns = (moments.start + moments.age).tolist(), observed.tolist(), upper.tolist(), marks
        for row, (now, count, new, own) in enumerate(zip(*columns, strict=True)):
            since, bound = own.get(key, (-math.inf, 0.0))
            if now - since > self.within:
                own[key] = now, count + new
            elif count > bound:
                own[key] = FIRED
                details = {"kind": "surge", "within": self.within, "since": since, "bound": int(bound)}
                yield row, details | {"probability": round(1 - self.quantile, 9)}


Rule = Threshold | Surge
_KINDS: dict[str, type[Rule]] = {"threshold": Threshold, "surge": Surge}


def load_rules(path: str | Path | None) -> tuple[Rule, ...]:
    """Read a TOML file of `[[threshold]]` and `[[surge]]` tables."""
    if path is None:
        return ()
    try:
        content = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        if content.keys() - _KINDS.keys() or not all(isinstance(tables, list) for tables in content.values()):
            raise InputError("it may hold only [[threshold]] and [[surge]] tables")
        rules = tuple(_rule(kind, table) for kind, tables in content.items() for table in tables)
        if len({rule.name for rule in rules}) < len(rules) or len(rules) > MOST_RULES:
            raise InputError(f"it may hold up to {MOST_RULES} rules, each with a name of its own")
    except OSError as error:
        raise InputError(f"cannot read the alert rules {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"alert rules {path}: {error}") from None
    return rules


def _rule(kind: str, table: Any) -> Rule:
    try:
        rule = _KINDS[kind](**{**table, "within": parse_horizon(str(table["within"]))})
    except (KeyError, TypeError):
        raise InputError(f"a {kind} rule takes {', '.join(_KINDS[kind].__annotations__)}; got {table}") from None
    if not isinstance(rule.name, str) or not 0 < len(rule.name) <= 100:
        raise InputError(f"a rule's name is text of 1 to 100 characters, not {rule.name!r}")
    for field, value in vars(rule).items():
        if field in ("at_least", "min_new") and not (type(value) is int and value > 0):
            raise InputError(f"rule {rule.name!r}: {field} must be a positive whole number, not {value!r}")
        if field in ("probability", "quantile") and not (type(value) is float and 0.001 <= value <= 0.999):
            raise InputError(f"rule {rule.name!r}: {field} must lie between 0.001 and 0.999, not {value!r}")
    return rule
