"""Each estimated parameter over time."""

from backtest_plugins.reports.charts.style import DATES, Chart, line, thinned
from backtest_plugins.reports.index import RunIndex

_MOST_POINTS = 400


def parameter_charts(index: RunIndex) -> list[tuple[str, Chart]]:
    """Each with its market; empty in a study without markets."""
    table = index.results.parameters
    table = table[table["forecaster"].isin(index.featured)]
    if "market" not in table:
        table = table.assign(market="")
    origins = table["origin"].to_numpy("M8[D]")
    estimates = table["estimate"].to_numpy()
    groups = table.groupby(["forecaster", "market", "parameter"], sort=False).indices
    charts = []
    for (label, market, name), rows in sorted(groups.items(), key=lambda group: group[1][0]):
        kept = rows[thinned(len(rows), _MOST_POINTS)]
        trace = line(name, origins[kept], estimates[kept], index.styles[label])
        if len(kept) < 30:
            trace["mode"] = "lines+markers"
        model = f"{label}, {market}" if market else label
        charts.append((market, Chart(f"{model}: {name}", [trace], {"xaxis": DATES})))
    return charts
