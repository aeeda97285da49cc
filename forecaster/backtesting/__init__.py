"""Forecasting past threads as the service would have, and reporting how that went."""
