"""Each estimated parameter over time."""

from backtest_plugins.reports.charts.style import DATES, Chart, line, thinned
from backtest_plugins.reports.index import RunIndex

_MOST_POINTS = 400


def parameter_charts(index: RunIndex) -> list[tuple[str, Chart]]:
    """Each with its market; empty in a study without markets."""
    table = index.results.parameters
    table = table[table["forecaster"].isin(index.featured)]
    keys = ["forecaster", *(["market"] if "market" in table else []), "parameter"]
    origins, estimates, charts = table["origin"].to_numpy("M8[D]"), table["estimate"].to_numpy(), []
    groups = table.groupby(keys, sort=False).indices
    for (label, *market, name), rows in sorted(groups.items(), key=lambda group: group[1][0]):
        kept = rows[thinned(len(rows), _MOST_POINTS)]
        trace = line(name, origins[kept], estimates[kept], index.styles[label])
        if len(kept) < 30:
            trace["mode"] = "lines+markers"
        chart = Chart(f"{', '.join([label, *market])}: {name}", [trace], {"xaxis": DATES})
        charts.append(("".join(market), chart))
    return charts
