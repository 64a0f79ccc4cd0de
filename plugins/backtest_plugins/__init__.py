"""The built-in metrics, statistical tests, report writers and datasets."""
