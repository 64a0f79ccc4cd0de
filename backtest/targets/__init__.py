"""Targets as weighted sums of the prices that forecasters give."""
