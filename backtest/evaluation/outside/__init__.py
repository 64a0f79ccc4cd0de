"""Forecasts that were made elsewhere: from a file to their places beside the runs."""
