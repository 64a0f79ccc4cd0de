"""What all charts share."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Trace = dict[str, Any]

# Paul Tol's "muted" colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#332288", "#CC6677", "#117733", "#88CCEE", "#882255", "#DDCC77", "#44AA99", "#AA4499", "#999933")
GREY = "#777777"
SYMBOLS = ("circle", "diamond", "square")
_DASHES = ("solid", "dash", "dot", "dashdot")
_LONGEST_NAME = 28
_AXIS = {"gridcolor": "#eceef2", "zerolinecolor": "#b9c0cc", "automargin": True, "title": {"standoff": 8}}
TEMPLATE = {
    "layout": {
        "margin": {"l": 10, "r": 10, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1c2330"},
        "paper_bgcolor": "#ffffff",
        "plot_bgcolor": "#ffffff",
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "font": {"size": 11}},
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS,
        "yaxis": _AXIS | {"hoverformat": ".4~g", "ticklabelstandoff": 4},
    }
}
DATES = {"type": "date", "hoverformat": "%Y-%m-%d"}


@dataclass(frozen=True)
class Chart:
    caption: str
    """What it is of, to follow its title."""
    data: list[Trace]
    layout: dict[str, Any]
    warning: str = ""


def chart_text(words: str) -> str:
    """Plotly reads a few HTML tags in any text that it is given."""
    return escape(words, quote=False)


def titled(words: str) -> dict[str, Any]:
    return {"title": {"text": chart_text(words)}}


def line_styles(labels: Sequence[str], benchmark: str) -> dict[str, dict[str, str]]:
    """Once the colours run out, they return with another dash."""
    styles = {benchmark: {"color": GREY, "dash": "solid"}}
    challengers = [label for label in labels if label != benchmark]
    for number, label in enumerate(challengers):
        turn, place = divmod(number, len(PALETTE))
        styles[label] = {"color": PALETTE[place], "dash": _DASHES[turn % len(_DASHES)]}
    return styles


def line(name: str, x: ArrayLike, y: ArrayLike, style: dict[str, str], width: float = 1.3) -> Trace:
    return {"x": x, "y": y, "name": chart_text(name), "mode": "lines", "line": style | {"width": width}}


def forecaster_line(name: str, x: ArrayLike, y: ArrayLike, style: dict[str, str]) -> Trace:
    """One forecaster's line among the others'. The page thickens that of the highlighted one."""
    return line(name, x, y, style) | {"meta": "forecaster"}


def translucent(color: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(color.removeprefix("#"))
    return f"rgba({red},{green},{blue},{opacity})"


def band(x: ArrayLike, low: ArrayLike, high: ArrayLike, fill: str, name: str = "") -> list[Trace]:
    """With a name, it is in the legend."""
    edge = {"x": x, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip", "legendgroup": name}
    return [
        edge | {"y": low, "showlegend": False},
        edge | {"y": high, "fill": "tonexty", "fillcolor": fill, "name": name, "showlegend": bool(name)},
    ]


def rule(axis: str, at: float, dash: str = "solid") -> dict[str, Any]:
    """A line across the whole chart, at this value of the axis `x` or `y`."""
    other = "y" if axis == "x" else "x"
    ends = {f"{axis}0": at, f"{axis}1": at, f"{other}ref": "paper", f"{other}0": 0, f"{other}1": 1}
    return {"type": "line", "line": {"color": GREY, "width": 1, "dash": dash}} | ends


def ratio_layout(traces: Sequence[Trace], xaxis: dict[str, Any]) -> dict[str, Any]:
    """For lines of loss ratios. One wild ratio makes the axis logarithmic."""
    is_wild = any((np.asarray(trace["y"]) > 5).any() for trace in traces)
    return {
        "xaxis": xaxis,
        "yaxis": {"type": "log" if is_wild else "linear"},
        "shapes": [rule("y", 1)],
        "showlegend": True,
    }


def name_axis(names: Sequence[str]) -> dict[str, Any]:
    """A vertical axis on which 0, 1, ... are these names, from the top. Long ones lose their middle."""
    half = _LONGEST_NAME // 2
    short = [name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}" for name in names]
    return {
        "tickvals": list(range(len(names))),
        "ticktext": [chart_text(name) for name in short],
        "range": [len(names) - 0.5, -0.5],
        "zeroline": False,
    }


def thinned(length: int, most: int) -> NDArray[np.intp]:
    """At most `most` evenly spaced places, with the last among them."""
    stride = max(1, ceil(length / most))
    return np.arange(length - 1, -1, -stride)[::-1]
