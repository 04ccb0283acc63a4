"""The report's Plotly figures."""

from html import escape
from typing import Any

import plotly.graph_objects as go

from topix_pipeline.analysis.query import Record

NAVY, TEAL, AMBER = "#1f3a5f", "#2a9d8f", "#d9922e"
VARIANTS = {
    "price": ("Price", NAVY),
    "total_return": ("Total return", TEAL),
    "net_total_return": ("Net total return", AMBER),
}
BARS = 15
GRID = {"gridcolor": "#e8ebef", "zerolinecolor": "#aab2bd", "automargin": True}


def charts(content: dict[str, Any]) -> dict[str, Any]:
    """By the id of the element that shows each."""
    stocks = [(f"{row['name'] or ''} {row['code']}", row["weight"]) for row in content["weights"]]
    sectors = [(row["name"], row["weight"]) for row in content["move"]["sectors"]]
    figures = {"levels": _levels(content["series"]), "stocks": _bars(stocks, NAVY)}
    if sectors:
        figures["sectors"] = _bars(sectors, TEAL)
    if content["gaps"]:
        figures["gaps"] = _gaps(content["gaps"])
    return {name: figure.to_plotly_json() for name, figure in figures.items()}


def _figure(traces: list[Any], height: int, **layout: Any) -> go.Figure:
    figure = go.Figure(traces, {"template": "none", "xaxis": GRID, "yaxis": GRID})
    return figure.update_layout(
        height=height,
        margin={"l": 10, "r": 20, "t": 10, "b": 30},
        font={"family": "inherit", "size": 12, "color": "#2b3440"},
        legend={"orientation": "h", "y": 1.1, "traceorder": "reversed"},
        **layout,
    )


def _levels(series: list[Record]) -> go.Figure:
    lines = [
        go.Scatter(
            x=[str(day) for day in each["dates"]],
            y=each["levels"],
            name=VARIANTS[each["variant"]][0],
            mode="lines",
            line={"color": VARIANTS[each["variant"]][1], "width": 1.6},
        )
        for each in reversed(series)  # so that the price index is drawn on top
    ]
    return _figure(
        lines, 330, hovermode="x unified", yaxis_hoverformat=",.2f", yaxis_tickformat=","
    )


def _gaps(gaps: list[Record]) -> go.Figure:
    line = go.Scatter(
        x=[str(row["date"]) for row in gaps],
        y=[row["gap_bp"] for row in gaps],
        mode="lines",
        fill="tozeroy",
        line={"color": NAVY, "width": 1.4},
        hovertemplate="%{x}: %{y:+.2f} bp<extra></extra>",
    )
    return _figure([line], 190, yaxis_ticksuffix=" bp")


def _bars(weights: list[tuple[str, float]], colour: str) -> go.Figure:
    largest = sorted(weights, key=lambda each: each[1])[-BARS:]
    bars = go.Bar(
        # Plotly reads tags in a label, and names come from users' files.
        y=[escape(name, quote=False) for name, _ in largest],
        x=[weight for _, weight in largest],
        orientation="h",
        marker_color=colour,
        texttemplate="%{x:.2%}",
        hoverinfo="skip",
    )
    return _figure([bars], 400, xaxis_tickformat=".0%", yaxis_type="category", yaxis_ticksuffix=" ")
