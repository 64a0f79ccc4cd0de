"""A forecasting round: its tables, and the record of those that were published."""
