"""Events in; forecasts, alerts and changed threads out. Nothing here does I/O or reads a clock.

`engine.py` lists the steps of a batch. A *host* takes a batch through them, and keeps the threads between batches:
`services/worker` between Kafka and Redis, and `memory/` for `forecaster.Stream`.
"""
