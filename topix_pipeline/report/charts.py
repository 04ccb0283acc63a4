"""The report's Plotly figures."""

from collections import defaultdict
from datetime import date
from html import escape
from typing import Any

import plotly.graph_objects as go

from topix_pipeline.analysis.query import Record
from topix_pipeline.report.words import term

NAVY, TEAL, AMBER = "#1f3a5f", "#2a9d8f", "#d9922e"
COLOURS = {"price": NAVY, "total_return": TEAL, "net_total_return": AMBER}
BARS, NAME_LENGTH = 10, 12
DATE_TICKS = 7
GRID = {"gridcolor": "#e8ebef", "zerolinecolor": "#aab2bd", "automargin": True}


def charts(content: Record, language: str) -> dict[str, Any]:
    """The report's charts, by the id of the element that shows each."""
    stocks = [(_label(row), row["weight"]) for row in content["weights"]]
    sectors: dict[str, float] = defaultdict(float)
    for row in content["weights"]:
        sectors[term(row["sector33"], language)] += row["weight"]
    figures = {
        "levels": _levels(content["returns"], language),
        "stocks": _bars(stocks, NAVY),
        "sectors": _bars(list(sectors.items()), TEAL),
    }
    if content["gaps"]:
        figures["gaps"] = _gaps(content["gaps"])
    return {name: figure.to_plotly_json() for name, figure in figures.items()}


def _label(stock: Record) -> str:
    name = stock["name"] or ""
    shortened = name[:NAME_LENGTH] + "…" if len(name) > NAME_LENGTH else name
    return f"{shortened} {stock['code']}"


def _figure(traces: list[Any], height: int, **layout: Any) -> go.Figure:
    figure = go.Figure(traces, {"template": "none", "xaxis": GRID, "yaxis": GRID})
    return figure.update_layout(
        height=height,
        margin={"l": 10, "r": 20, "t": 10, "b": 30},
        font={"family": "inherit", "size": 11, "color": "#2b3440"},
        # Anchored by its foot, the legend grows into the margin and not over the lines.
        legend={"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "reversed"},
        **layout,
    )


def _date_axis(days: list[date]) -> dict[str, Any]:
    return {
        # Numbers, which read the same in both languages.
        "xaxis_tickformat": "%Y-%m-%d",
        "xaxis_hoverformat": "%Y-%m-%d",
        "xaxis_nticks": DATE_TICKS,
        # Over a few days Plotly would tick the hours, and so repeat each date.
        "xaxis_tickvals": [str(day) for day in days] if len(days) <= DATE_TICKS else None,
    }


def _mode(days: list[date]) -> str:
    """A line through one point is invisible."""
    return "lines" if len(days) > 1 else "markers"


def _levels(series: list[Record], language: str) -> go.Figure:
    lines = [
        go.Scatter(
            x=[str(day) for day in each["dates"]],
            y=each["levels"],
            name=term(each["variant"], language),
            mode=_mode(each["dates"]),
            line={"color": COLOURS[each["variant"]], "width": 1.6},
        )
        for each in reversed(series)  # so that the price index is drawn on top
    ]
    axis = _date_axis(series[0]["dates"])
    return _figure(
        lines, 250, **axis, hovermode="x unified", yaxis_hoverformat=",.2f", yaxis_tickformat=","
    )


def _gaps(gaps: list[Record]) -> go.Figure:
    days = [row["date"] for row in gaps]
    line = go.Scatter(
        x=[str(day) for day in days],
        y=[row["gap_bp"] for row in gaps],
        mode=_mode(days),
        fill="tozeroy",
        line={"color": NAVY, "width": 1.4},
        hovertemplate="%{x}: %{y:+.2f} bp<extra></extra>",
    )
    return _figure([line], 170, **_date_axis(days), yaxis_ticksuffix=" bp")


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
    return _figure([bars], 270, xaxis_tickformat=".0%", yaxis_type="category", yaxis_ticksuffix=" ")
