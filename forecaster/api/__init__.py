"""The Python front. It reads its arguments, and calls what the commands call."""

from forecaster.api.backtests import Backtest, backtest
from forecaster.api.models import Model, fit, load

__all__ = ["Backtest", "Model", "backtest", "fit", "load"]
