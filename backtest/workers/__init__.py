"""The processes that a run shares between forecasting and evaluation."""
