"""The types that plugins implement and are handed. Import them from `backtest`."""
