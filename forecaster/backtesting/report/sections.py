"""The tables of a backtest, each with the words that explain it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from forecaster.backtesting.run import Results
from forecaster.common.durations import approximately, format_duration

_QUALITY = "fired", "late", "open", "precision", "recall", "median lead"  # the heads of what `_quality` gives


class Section(NamedTuple):
    title: str
    text: str
    rows: list[list[str]]  # the first is the head


def intervals(results: Results) -> Section:
    levels = [f"in {100 * float(name):g}%" for name in results["cells"][0]["coverage"]]
    rows = [["from", "horizon", "forecasts", *levels, "above", "below"]]
    horizons = dict.fromkeys(cell["horizon"] for cell in results["cells"])
    named = [(_moment(cell), cell) for cell in results["cells"]]
    for name, cell in [*named, *(("busiest", _busiest(results, horizon)) for horizon in horizons)]:
        shares = (f"{share:.1%}" for share in (*cell["coverage"].values(), cell["above"], cell["below"]))
        rows.append([name, format_duration(cell["horizon"]), f"{cell['forecasts']:,}", *shares])
    text = (
        "The share of outcomes inside each interval, and above and below the 95% one, for forecasts made from a "
        "thread's age or at each of its events. The busiest are the twentieth of each row with the highest mean. An "
        "interval includes both ends, so small counts fall inside more often than its level."
    )
    return Section("Intervals", text, rows)


def accuracy(results: Results) -> Section:
    rows = [["from", "horizon", "score", "baseline's score", "gain", "error", "baseline's error"]]
    for cell in results["cells"]:
        score, theirs = cell["pinball_log"], cell["baseline"] or {}
        gain = 1 - score / theirs["pinball_log"] if theirs.get("pinball_log") else None
        scores = f"{score:.3f}", _shown(theirs.get("pinball_log"), ".3f"), _shown(gain, ".1%")
        errors = f"{cell['median_error']:.2f}", _shown(theirs.get("median_error"), ".2f")
        rows.append([_moment(cell), format_duration(cell["horizon"]), *scores, *errors])
    text = (
        "The score is the pinball loss on log(1 + new comments) over nine quantiles, and the error is how many "
        "comments the median is off by. Lower is better. The baseline looks up what followed in earlier threads with "
        "the same count at the same age."
    )
    return Section("Accuracy", text, rows)


def ranking(results: Results) -> Section:
    rows = [["horizon", "rankings", "by forecast", "by decayed count", "half-life", "by last hour", "by count so far"]]
    for one in results["ranking"]:
        shares = [f"{one[name]:.1%}" for name in ("forecast", "decayed_count", "last_hour", "count_so_far")]
        shares.insert(2, format_duration(one["half_life"]))
        rows.append([format_duration(one["horizon"]), str(one["rankings"]), *shares])
    text = (
        "At evenly spaced moments, ten threads of up to a week old are picked in each way. Their new comments are "
        "given as a share of what the best possible ten got. The decayed count has the half-life, and the weight for "
        "the post, that did best on the earlier threads."
    )
    return Section("Ranking", text if rows[1:] else "There were never more than ten threads to choose from.", rows)


def features(results: Results) -> Section:
    rows = [[one["name"], one["type"], _shown(one["gain"], ".1%")] for one in results["features"]]
    rows += [[one["name"], "signal", _shown(one["gain"], ".1%")] for one in results["signals"]]
    text = "The gain is how much lower the score is than with that one unknown."
    return Section(
        "Features and signals" if results["signals"] else "Features", text, [["feature", "type", "gain"], *rows]
    )


def alerts(results: Results) -> Section:
    rows = [["rule", "large from", "large threads", *_QUALITY]]
    for rule in results["alerts"]:
        rows.append([*(str(rule[name]) for name in ("rule", "target", "threads_reaching")), *_quality(rule)])
    text = " ".join(f"The rule {rule['rule']} fires when {rule['about']}." for rule in results["alerts"]) + (
        " A threshold's alert comes true if the thread reaches that size in that time. A surge's does if, in its time, "
        "half as many comments come again. An alert is late if the size was reached already. Precision is the share "
        "of the other alerts that came true, and recall the share of the large threads that had such an alert. An "
        "open alert had not come true where the data end, and counts against the precision, though it had time left."
    )
    return Section("Alert rules", text, rows)


def choice_of_probability(curve: dict[str, Any]) -> Section:
    rows = [[f"{one['probability']:g}", *_quality(one), _shown(one["warned"], ".0%")] for one in curve["points"]]
    within = "in the end" if curve["within"] is None else f"within {format_duration(curve['within'])}"
    size = f"{curve['at_least']} comments{' in a typical section' if curve['per_section'] else ''}"
    text = (
        f"For the rule {curve['rule']}: at least {size} {within}. Precision is the share of "
        "early alerts that came true in that time, and recall the share of the threads reaching that size which had "
        "such an alert. The warned also count those whose alert came too soon for that. A lower probability warns of "
        "more threads and sooner, and is wrong more often."
    )
    return Section("Choosing an alert's probability", text, [["probability", *_QUALITY, "warned"], *rows])


def _quality(rule: dict[str, Any]) -> list[str]:
    lead = "-" if rule["median_lead"] is None else approximately(rule["median_lead"])
    return [
        str(rule["fired"]),
        str(rule["late"]),
        str(rule["outcomes"]["open"]),
        _shown(rule["precision"], ".0%"),
        _shown(rule["recall"], ".0%"),
        lead,
    ]


def _moment(cell: dict[str, Any]) -> str:
    return "event" if cell["age"] is None else format_duration(cell["age"])


def _busiest(results: Results, horizon: float) -> dict[str, Any]:
    """Those of all rows of a horizon, pooled."""
    parts = [cell["busiest"] for cell in results["cells"] if cell["horizon"] == horizon]
    pooled = partial(np.average, weights=[part["forecasts"] for part in parts])
    merged = {name: pooled([part[name] for part in parts]) for name in ("above", "below")}
    coverage = {name: pooled([part["coverage"][name] for part in parts]) for name in parts[0]["coverage"]}
    return {"horizon": horizon, "forecasts": sum(part["forecasts"] for part in parts), "coverage": coverage, **merged}


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
