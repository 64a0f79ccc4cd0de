"""The charts, as plain plotly figures. The page and `plot` both draw these."""
