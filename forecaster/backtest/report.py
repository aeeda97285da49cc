"""A backtest's results as a table, and as a page that needs no other file."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from forecaster.backtest.charts import calibration_chart, fan_chart
from forecaster.durations import approximately, format_duration
from forecaster.model.base import Model
from forecaster.model.corpus import Corpus

Results = dict[str, Any]
Fits = Sequence[tuple[Model, float]]  # each model, and a time from which it was in use
KEY = (
    "Coverage is the share of outcomes inside each interval. An interval includes both ends, so small counts are "
    "covered more often than its level. Above and below are the shares outside the 95% interval. Pinball scores "
    "log(1 + new comments) over nine quantiles, and error is the median's mean absolute error; lower is better. "
    "The baseline knows only the count so far. The age `event` stands for forecasts made at each event, and "
    "`busiest` for the twentieth of each row above that had the highest mean. A feature's gain is how much lower the "
    "pinball score is than with that feature unknown."
)
SAMPLES = (0.3, 0.6, 0.8, 0.95, 0.99, 1.0)  # quantiles of the count so far; the outcome plays no part in the choice
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 1020px; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1em 0 }
th, td { text-align: right; padding: .25em .7em; border-bottom: 1px solid #dde2e8 }
figure { display: inline-block; margin: 0 10px 14px 0; width: 325px; vertical-align: top; overflow-wrap: anywhere }
figcaption, svg text { font-size: 12px; fill: #5a6572; color: #5a6572 }
"""


def as_text(results: Results) -> str:
    parts = [_headline(results)]
    for rows in _tables(results):
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        parts.append("\n".join("  ".join(map(str.rjust, row, widths)) for row in rows))
    return "\n\n".join([*parts, KEY])


def as_html(results: Results, fits: Fits, test: Corpus) -> str:
    tables = ""
    for head, *body in _tables(results):
        rows = [f"<tr>{''.join(f'<th>{escape(cell)}' for cell in head)}"]
        rows += [f"<tr>{''.join(f'<td>{escape(cell)}' for cell in row)}" for row in body]
        tables += f"<table>{''.join(rows)}</table>"
    calibration = ""
    for horizon in dict.fromkeys(cell["horizon"] for cell in results["cells"]):
        counts = np.sum([cell["pit"] for cell in results["cells"] if cell["horizon"] == horizon], axis=0)
        calibration += _figure(calibration_chart(counts), f"Horizon {format_duration(horizon)}")
    return f"""<!doctype html><html lang="en"><meta charset="utf-8"><title>Backtest</title><style>{STYLE}</style>
<h1>Backtest</h1><p>{escape(_headline(results))}</p>{tables}<p>{escape(KEY)}</p>
<h2>Calibration</h2><p>Where the outcomes fell in their forecast distributions (the randomised PIT). Right forecasts
give bars on the dashed line. A U shape means intervals that are too narrow, and a slope means bias.</p>{calibration}
<h2>Sample forecasts</h2><p>Total comments by thread age: what happened, the median, and the 50%, 80% and 95% intervals.
</p>{_fans(results, fits, test)}</html>"""


def _fans(results: Results, fits: Fits, test: Corpus) -> str:
    cell = max(results["cells"], key=lambda cell: (cell["age"] is not None, cell["horizon"], cell["age"] or 0))
    age, horizon = cell["age"] or 0.0, cell["horizon"]
    watched = np.flatnonzero(test.watched >= age + horizon)
    ranked = watched[np.argsort(test.cut(age).sizes[watched], kind="stable")]
    chosen = dict.fromkeys(int(ranked[int(share * (len(ranked) - 1))]) for share in SAMPLES)
    figures = []
    for thread in chosen:
        model = next((model for model, since in reversed(fits) if since <= test.start[thread] + age), fits[0][0])
        figures.append(_figure(fan_chart(model, test, thread, age, horizon), f"Thread {test.ids[thread]}"))
    return "".join(figures)


def _figure(chart: str, caption: str) -> str:
    return f"<figure>{chart}<figcaption>{escape(caption)}</figcaption></figure>"


def _headline(results: Results) -> str:
    which = "Model {model}" if results["fits"] == 1 else "{fits} fits of the learner, ending on model {model},"
    return (which + " on the {test_threads:,} threads after the first {train_threads:,}.").format_map(results)


def _tables(results: Results) -> list[list[list[str]]]:
    levels = [f"{100 * float(name):g}%" for name in results["cells"][0]["coverage"]]
    scores = [["age", "horizon", "forecasts", *levels, "above", "below", "pinball", "baseline", "error", "baseline"]]
    named = [("event" if cell["age"] is None else format_duration(cell["age"]), cell) for cell in results["cells"]]
    horizons = dict.fromkeys(cell["horizon"] for cell in results["cells"])
    for age, cell in [*named, *(("busiest", _busiest(results, horizon)) for horizon in horizons)]:
        baseline = cell.get("baseline") or {}
        row = [age, format_duration(cell["horizon"])]
        row += [
            str(cell["forecasts"]),
            *(f"{x:.1%}" for x in (*cell["coverage"].values(), cell["above"], cell["below"])),
        ]
        for name, form in (("pinball_log", ".3f"), ("median_error", ".2f")):
            row += [_shown(cell[name], form), _shown(baseline.get(name), form)]
        scores.append(row)
    alerts = [["rule", "target", "threads reaching it", "fired", "late", "precision", "recall", "median lead"]]
    for rule in results["alerts"]:
        row = [str(rule[name]) for name in ("rule", "target", "threads_reaching", "fired", "late")]
        lead = "-" if rule["median_lead"] is None else approximately(rule["median_lead"])
        alerts.append([*row, _shown(rule["precision"], ".0%"), _shown(rule["recall"], ".0%"), lead])
    features = [["feature", "type", "gain"]]
    features += [[one["name"], one["type"], _shown(one["gain"], ".1%")] for one in results["features"]]
    return [table for table in (scores, features, alerts) if len(table) > 1]


def _busiest(results: Results, horizon: float) -> dict[str, Any]:
    """Those of all ages together, each age counting the same."""
    parts = [cell["busiest"] for cell in results["cells"] if cell["horizon"] == horizon]
    merged = {
        name: np.mean([part[name] for part in parts]) for name in ("above", "below", "pinball_log", "median_error")
    }
    coverage = {name: np.mean([part["coverage"][name] for part in parts]) for name in parts[0]["coverage"]}
    return {"horizon": horizon, "forecasts": sum(part["forecasts"] for part in parts), "coverage": coverage, **merged}


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
