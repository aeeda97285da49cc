"""Testing a model on past events."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Unpack

from forecaster.alerts.rulefile import load_rules
from forecaster.api import arguments
from forecaster.api.arguments import Duration, Durations, Levels
from forecaster.api.data_frames import Events, Reading, Table
from forecaster.api.models import Model, load
from forecaster.backtesting import report
from forecaster.backtesting.run import Tested, run_backtest
from forecaster.backtesting.scored_table import scored_forecasts
from forecaster.common.outputs import FilePath, written
from forecaster.model.table import Columns


class Backtest:
    """What `backtest` gives. Printed or shown in a notebook, it has the verdict and the tables."""

    def __init__(self, tested: Tested, table: Table) -> None:
        self._tested, self._results, self._table = tested, tested.results, copy.copy(table)
        del self._table.corpus  # the table is kept only to give frames like its own

    def __getstate__(self) -> dict[str, Any]:
        """What it can show, without the events, the models and the unscored forecasts that this came from."""
        return {name: getattr(self, name) for name in ("_results", "_table", "_scored", "_page")}

    @cached_property
    def _scored(self) -> Columns:
        return scored_forecasts(self._tested)

    @cached_property
    def _page(self) -> str:
        return report.as_html(self._tested)

    @property
    def results(self) -> dict[str, Any]:
        """The numbers, as `forecaster backtest --json` prints them."""
        return self._results

    @property
    def forecasts(self) -> Any:
        """A row for each forecast that was scored, with its outcome, in the kind of frame that was given."""
        # A frame may share its columns' memory, and the caller may change it.
        return self._table.like({name: column.copy() for name, column in self._scored.items()})

    def save(self, path: FilePath) -> None:
        """Write the report with its charts, as one HTML file."""
        with written(path) as file:
            file.write(self._page.encode(errors="backslashreplace"))

    def __repr__(self) -> str:
        return report.as_text(self.results)

    def _repr_html_(self) -> str:
        return report.summary_html(self.results)


def backtest(
    events: Events,
    max_age: Duration | None = None,
    features: str | Iterable[str] = (),
    *,
    signals: str | Iterable[str] = (),
    model: Model | FilePath | None = None,
    learn: bool = False,
    age: Durations = ("15m", "1h", "4h"),
    horizons: Durations = ("1h", "6h", "20h"),
    intervals: Levels = (0.5, 0.8, 0.95),
    train: float | str = 0.6,
    alerts: FilePath | None = None,
    sections: str | None = None,
    keep_incidents: bool = False,
    **reading: Unpack[Reading],
) -> Backtest:
    """Fit on the earlier threads and forecast the later ones. The options are those of `forecaster backtest`."""
    if model is not None and not isinstance(model, Model):
        model = load(model)
    given = model._model if model else None
    field = None if sections is None else arguments.fields("sections", [sections])[0]
    options: dict[str, Any] = {  # checked first, as the events may take long to read
        "share": arguments.share("train", train),
        "max_age": arguments.max_age(max_age),
        "ages": arguments.several("age", arguments.duration, age),
        "horizons": arguments.several("horizons", arguments.horizon, horizons),
        "intervals": arguments.several("intervals", arguments.level, intervals),
        "rules": load_rules(alerts, field),
        "sections": field,
    }
    names = arguments.names(features)
    table = Table(events, reading, [*names, *filter(None, [field])], arguments.names(signals), given)
    options |= {"model": given, "learn": learn, "keep_incidents": keep_incidents}
    options |= {
        "features": [name for name in table.features if name != field or name in names],
        "signals": table.signals,
    }
    tested = run_backtest(table.corpus, table.names, **options)
    return Backtest(tested, table)
