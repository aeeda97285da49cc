"""Reading a request's parameters and body."""

import math

import orjson

from forecaster.common.durations import parse_horizon, parse_level
from forecaster.common.errors import InputError
from forecaster.engine.asking.answers import Wanted
from forecaster.model.messages import Layout
from forecaster.web.server import Query

MOST_THREADS, MOST_EXPLAINED = 1000, 50  # in one answer
MOST_ASKED = 16  # horizons, and intervals
LARGEST_COUNT = 10_000_000


def allow(query: Query, *names: str) -> None:
    if unknown := query.keys() - set(names):
        raise InputError(f"unknown parameter {min(unknown)!r}; this route takes {', '.join(names)}")


def count(query: Query, name: str = "n", most: int = MOST_THREADS) -> int:
    text = query.get(name, "10")
    if not (text.isdecimal() and len(text) < 9 and 0 < int(text) <= most):
        raise InputError(f"{name} must be a whole number from 1 to {most}")
    return int(text)


def time(query: Query, name: str) -> float:
    """Infinite if it is not given."""
    try:
        if not math.isnan(value := float(query.get(name, "inf"))):
            return value
    except ValueError:
        pass
    raise InputError(f"{name} must be a time in Unix seconds")


def ranking_quantile(by: str) -> float | None:
    """None for the rankings that go by the mean."""
    try:
        return None if by in ("mean", "relative") else parse_level(by)
    except InputError as error:
        raise InputError(f"by must be mean, relative or a quantile: {error}") from None


def wanted(query: Query, usual: Layout) -> Wanted:
    allow(query, "horizons", "intervals", "at_least", "explain")
    horizons, intervals = usual.horizons, usual.levels
    if "horizons" in query:
        horizons = tuple(map(parse_horizon, query["horizons"].split(",")))
    if "intervals" in query:
        intervals = tuple(map(parse_level, query["intervals"].split(",")))
    if max(len(horizons), len(intervals)) > MOST_ASKED:
        raise InputError(f"ask for at most {MOST_ASKED} horizons and {MOST_ASKED} intervals at once")
    if (explain := query.get("explain", "false").lower()) not in ("true", "1", "false", "0"):
        raise InputError("explain must be true or false")
    at_least = count(query, "at_least", LARGEST_COUNT) if "at_least" in query else None
    return Wanted(Layout(horizons, intervals), at_least, explain in ("true", "1"))


def ids(body: bytes, explain: bool) -> list[str]:
    """As in an event, a whole number stands for its digits."""
    try:
        asked = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if not (isinstance(asked, dict) and asked.keys() == {"ids"} and isinstance(asked["ids"], list)):
        raise InputError('the body must be like {"ids": ["t1", "t2"]}; horizons and intervals go in the query')
    if len(asked["ids"]) > (most := MOST_EXPLAINED if explain else MOST_THREADS):
        raise InputError(f"ask for at most {most} ids at once")
    if any(type(one) not in (str, int) for one in asked["ids"]):
        raise InputError("each id must be text or a whole number")
    return list(map(str, asked["ids"]))
