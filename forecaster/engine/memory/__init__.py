"""The engine with its threads in memory, which `forecaster.Stream` presents."""
