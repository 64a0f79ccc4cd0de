"""Prices on bars and the calendar of their contracts, as plain arrays."""
