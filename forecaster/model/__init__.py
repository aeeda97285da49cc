"""A thread's state and posterior, model files, fitting and backtests. Nothing here touches the network."""
