"""A forecasting round as a page, a workbook and tables for the terminal."""
