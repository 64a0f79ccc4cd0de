"""The built-in forecasters and combinations."""
