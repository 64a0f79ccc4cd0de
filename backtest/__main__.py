"""`python -m backtest`."""

from backtest.cli.app import main

main()
