"""Test plugins: they feed samples to the functions of `backtest_plugins.statistics`."""
