"""Streaming forecasts of discussion size, with intervals, from a Hawkes process."""
