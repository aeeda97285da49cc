"""Streaming forecasts of discussion size, with intervals, from a Hawkes process.

The public Python API is what this module and `forecaster.theory` export. All else is private and free to change.

>>> import forecaster
>>> new = forecaster.load().forecast("6h", comments=[60, 200, 900], now=3600)
>>> low, high = new.interval(0.95)
>>> low <= new.median() <= high
True
"""

from typing import TYPE_CHECKING

from forecaster.common.errors import InputError

__version__ = "0.4.0"
__all__ = ["Backtest", "InputError", "Model", "Stream", "backtest", "fit", "load"]

if TYPE_CHECKING:
    from forecaster.api import Backtest, Model, Stream, backtest, fit, load
else:

    def __getattr__(name: str) -> object:
        """On first use, as the numerics take a second to load and `--help` needs none."""
        if name not in __all__:
            raise AttributeError(f"module 'forecaster' has no attribute {name!r}")
        from forecaster import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
