"""The Python front. It reads its arguments, and calls what the commands call."""

from forecaster.api.backtests import Backtest, backtest
from forecaster.api.models import Model, fit, load
from forecaster.api.stream import Stream

__all__ = ["Backtest", "Model", "Stream", "backtest", "fit", "load"]
