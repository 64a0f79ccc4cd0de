"""outlook.html, the sheets of outlook.xlsx, and the tables for the terminal."""

from collections.abc import Sequence

import pandas as pd

from backtest import Exhibit, Outlook
from backtest_plugins.reports.outlook import fan
from backtest_plugins.reports.outlook.content import (
    TargetOutlook,
    old_prices_warning,
    prices_line,
    target_outlooks,
)
from backtest_plugins.reports.templates import environment
from backtest_plugins.reports.wording import sentences

_SHEET_HEIGHT = 940
"""In CSS pixels, as are the heights below: what fits on A4 and on US letter."""
_HEADER_HEIGHT = 150
_TEXT_HEIGHT = 135
"""Of a target's heading, notes and record."""
_CHART_HEIGHT = 215
_ROW_HEIGHT = 22


def _print_layout(targets: Sequence[TargetOutlook]) -> dict[str, float]:
    """The columns and the scale at which all targets fit on one sheet."""
    heights = [_TEXT_HEIGHT + max(_CHART_HEIGHT, _ROW_HEIGHT * (len(target.table) + 3)) for target in targets]
    layouts = []
    for columns in (1, 2, 3):
        rows = [max(heights[first : first + columns]) for first in range(0, len(heights), columns)]
        zoom = min(1 / columns, _SHEET_HEIGHT / (_HEADER_HEIGHT + sum(rows)))
        layouts.append({"columns": columns, "zoom": round(zoom, 2)})
    return max(layouts, key=lambda layout: layout["zoom"])


def _fan(outlook: Outlook, target: TargetOutlook) -> fan.Fan | None:
    described = outlook.description.targets[target.name]
    paths = outlook.paths[outlook.paths["target"] == target.name]
    return fan.make_fan(target.forecasts, paths, described.step if described.kind == "average" else "")


def outlook_html(outlook: Outlook, whole_page: bool) -> str:
    targets = target_outlooks(outlook)
    template = environment().get_template("outlook.html" if whole_page else "outlook_body.html")
    return template.render(
        outlook=outlook,
        prices=prices_line(outlook),
        warning=old_prices_warning(outlook),
        targets=[(target, _fan(outlook, target)) for target in targets],
        frame=fan,
        printed=_print_layout(targets),
    )


def outlook_sheets(outlook: Outlook) -> dict[str, pd.DataFrame]:
    targets = target_outlooks(outlook)
    texts = [("Prices", sentences(f"{prices_line(outlook)}.", old_prices_warning(outlook)))]
    texts.append(("Forecaster", outlook.forecaster))
    for target in targets:
        subject = f"{target.title} ({target.unit})." if target.unit else f"{target.title}."
        texts.append((target.name, sentences(subject, target.latest, target.record, target.notes)))
    texts += [("Failure", failure) for failure in outlook.failures]
    texts += [("Caution", str(caution)) for caution in outlook.description.cautions]
    return {
        "Summary": pd.DataFrame(texts, columns=["subject", "text"]),
        "Outlook": pd.concat([target.forecasts for target in targets]),
        "Probabilities": outlook.probabilities,
        "Revisions": outlook.revisions,
    }


def _summary(outlook: Outlook) -> list[Exhibit]:
    opening = sentences(f"{prices_line(outlook)}.", old_prices_warning(outlook))
    exhibits = [Exhibit("", {}, opening)]
    for target in target_outlooks(outlook):
        unit = f", in {target.unit}" if target.unit else ""
        title = f"{target.title}{unit}, by {outlook.forecaster}"
        exhibits.append(Exhibit(title, target.table, sentences(target.record, target.notes)))
    return exhibits


def view_outlook(outlook: Outlook, kind: str | None) -> str | list[Exhibit] | None:
    if kind == "html":
        return outlook_html(outlook, whole_page=False)
    return _summary(outlook) if kind == "summary" else None
