"""Streaming forecasts of discussion size, with intervals, from a Hawkes process.

The public Python API is `InputError` and what `forecaster.theory` exports. All else is private and free to change.
"""

from forecaster.errors import InputError

__all__ = ["InputError"]
