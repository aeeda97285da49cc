"""Alert rules, one file for each kind. The service and `backtest` share them."""
