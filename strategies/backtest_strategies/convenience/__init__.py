"""Knetsch (2006), Forecasting the Price of Crude Oil via Convenience Yield Predictions."""
