"""What Prometheus sees: the metrics, and the live scoring of forecasts."""
