"""A backtest as text, and as a page that needs no other file."""

import textwrap
from collections.abc import Iterable
from html import escape
from pathlib import Path

import numpy as np

from forecaster.backtesting.report import charts, sections
from forecaster.backtesting.report.sections import Section
from forecaster.backtesting.report.verdict import about_data, caveats, verdict
from forecaster.backtesting.run import Results, Tested
from forecaster.common.durations import format_duration
from forecaster.model.fan import fan_of

SAMPLES = (0.3, 0.6, 0.8, 0.95, 0.99, 1.0)  # quantiles of the count so far; the outcome plays no part in the choice
WIDTH = 110  # characters in a line of prose


def as_text(results: Results) -> str:
    parts = ["\n".join(map(_wrapped, verdict(results))), *map(_wrapped, [*caveats(results), about_data(results)])]
    for title, text, rows in [*_tables(results), *map(sections.choice_of_probability, results["curves"])]:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.rjust, row, widths)) for row in rows] if rows[1:] else []
        parts.append("\n".join([_wrapped(f"{title}. {text}"), *table]))
    return "\n\n".join(parts)


def summary_html(results: Results) -> str:
    """For a notebook, which has styles of its own."""
    return _opening(results) + "".join(_section(one, "h4") for one in _tables(results))


def as_html(tested: Tested) -> str:
    results, style = tested.results, Path(__file__).with_name("report.css").read_text("utf-8")
    curves = (
        _section(sections.choice_of_probability(curve))
        + _figure(
            charts.precision_against_warned(curve["points"]), "Precision against the share warned, by probability"
        )
        for curve in results["curves"]
    )
    return f"""<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Backtest of {escape(", ".join(results["data"]["names"]))}</title><style>{style}</style>
<h1>Backtest</h1>{_opening(results)}
<h2>Sample forecasts</h2><p>Total comments by thread age: what happened, and in blue the median and the 50%, 80% and 95%
intervals.</p>{"".join(_fans(tested))}
{"".join(map(_section, _tables(results)))}{"".join(curves)}
<h2>Calibration</h2><p>Where the outcomes fell in their forecast distributions (the randomised PIT). Right forecasts
give bars on the dashed line. A U shape means intervals that are too narrow, and a slope means bias.</p>
{"".join(_calibrations(results))}</html>"""


def _tables(results: Results) -> list[Section]:
    optional = sections.features(results), sections.alerts(results)
    always = sections.intervals(results), sections.accuracy(results), sections.ranking(results)
    return [*always, *(section for section in optional if section.rows[1:])]


def _opening(results: Results) -> str:
    items = "".join(f"<li>{escape(line)}</li>" for line in verdict(results))
    notes = "".join(f'<p class="caveat">{escape(line)}</p>' for line in caveats(results))
    return f'<ul class="verdict">{items}</ul>{notes}<p>{escape(about_data(results))}</p>'


def _section(section: Section, heading: str = "h2") -> str:
    def row(cells: Iterable[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    head, *body = section.rows
    table = f'<div class="table"><table>{row(head, "th")}{"".join(row(cells, "td") for cells in body)}</table></div>'
    return f"<{heading}>{escape(section.title)}</{heading}><p>{escape(section.text)}</p>{table if body else ''}"


def _calibrations(results: Results) -> Iterable[str]:
    for horizon in dict.fromkeys(cell["horizon"] for cell in results["cells"]):
        counts = np.sum([cell["pit"] for cell in results["cells"] if cell["horizon"] == horizon], axis=0)
        yield _figure(charts.calibration(counts), f"Horizon {format_duration(horizon)}")


def _fans(tested: Tested) -> Iterable[str]:
    """A few threads, from the quiet to the busiest, at the oldest age of the longest horizon that was scored."""
    results, fits, test = tested.results, tested.past.fits, tested.threads
    cell = max(results["cells"], key=lambda cell: (cell["age"] is not None, cell["horizon"], cell["age"] or 0))
    age, horizon = cell["age"] or 0.0, cell["horizon"]
    watched = np.flatnonzero(test.watched >= age + horizon)
    ranked = watched[np.argsort(test.cut(age).sizes[watched], kind="stable")]
    for thread in dict.fromkeys(int(ranked[int(share * (len(ranked) - 1))]) for share in SAMPLES):
        adopted = [model for model, since in fits if since <= test.start[thread] + age]
        model = adopted[-1] if adopted else fits[0][0]
        yield _figure(charts.fan(fan_of(model, test, thread, age, horizon)), f"Thread {test.ids[thread]}")


def _figure(chart: str, caption: str) -> str:
    return f"<figure>{chart}<figcaption>{escape(caption)}</figcaption></figure>"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH)
