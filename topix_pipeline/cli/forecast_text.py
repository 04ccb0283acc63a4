"""A forecast as text for people."""

import pandas as pd

from topix_pipeline.analysis.query import records_of
from topix_pipeline.cli.text import OUTCOMES, table
from topix_pipeline.errors import counted
from topix_pipeline.forecasting.forecast import Forecast

SHOWN = 10
NAME_LENGTH = 20


def summary_lines(made: Forecast, assets: float | None) -> list[str]:
    """The review's dates, and its counts and turnover as far as they are known."""
    rows, review = made.rows, made.review
    lines = [
        f"The review of {review.key}: announced {review.announced_on:%F}, effective "
        f"{review.effective_on:%F}."
    ]
    changed = (rows["current_ffw"] != rows["forecast_ffw"]) & rows["current_ffw"].notna()
    is_official = rows["official"].str.contains("ffw")
    if is_official.any():
        unknown = (is_official & rows["current_ffw"].isna()).sum()
        lines.append(
            f"FFWs announced by JPX: {is_official.sum():,}. Known to change: "
            f"{(changed & is_official).sum():,}. With no known FFW before: {unknown:,}."
        )
    if made.has_reports:
        due = counted(rows["is_due"].sum(), "company is", "companies are")
        lines.append(
            f"{due} due. FFWs that change, by our estimate: {(changed & ~is_official).sum():,}."
        )
    if "index_turnover" in rows and len(rows):
        outcomes = rows["selection"].map(OUTCOMES).value_counts().sort_index()
        if len(outcomes):
            counts = (f"{count:,} {name}" for name, count in outcomes.items())
            lines.append(f"Selection: {', '.join(counts)}.")
        turnover = rows["index_turnover"].iloc[0]
        yen = f", ¥{turnover * assets:,.0f}" if assets else ""
        has_ffws = made.has_reports or made.is_from_baskets or (changed & is_official).any()
        partial = "" if has_ffws else ", without any FFW change"
        lines.append(f"One-way turnover: {turnover:.3%}{yen}{partial}.")
        lines.append(f"The prices are those of {made.priced_on:%F}.")
    return lines


def main_changes(made: Forecast, assets: float | None) -> list[str]:
    """Short tables: the largest trades, and the stocks nearest to the selection's line."""
    if made.listed_codes.empty:
        return []
    stocks = made.stocks.rename_axis("code").reset_index()
    stocks["name"] = stocks["name"].astype("str").str[:NAME_LENGTH]
    lines = _ffw_changes(stocks[stocks["code"].isin(made.listed_codes)])
    if "weight_change" in stocks:
        lines += _trades(stocks, assets) + _near_the_line(stocks)
    return [
        *lines,
        "",
        f"For all {len(made.listed_codes):,} rows, write a file: -o forecast.xlsx",
    ]


def _section(title: str, rows: pd.DataFrame, **columns: str) -> list[str]:
    return ["", title, *table(records_of(rows), code="", name="", **columns)] if len(rows) else []


def _ffw_changes(stocks: pd.DataFrame) -> list[str]:
    change = (stocks["forecast_ffw"] - stocks["current_ffw"]).abs()
    order = stocks["weight_change"].abs() if "weight_change" in stocks else change
    largest = stocks.loc[order[change > 0].nlargest(SHOWN).index]
    columns = {"current_ffw": ".4f", "forecast_ffw": ".4f", "probability": ".0%"}
    if largest["official"].ne("").any():
        columns["official"] = ""
    return _section("Largest FFW changes", largest, **columns)


def _trades(stocks: pd.DataFrame, assets: float | None) -> list[str]:
    stocks = stocks.assign(
        change_bp=stocks["weight_change"] * 1e4,
        cause=stocks["changes"].fillna("").replace("", "other stocks' changes"),
    )
    columns = {"current_weight": ".4%", "change_bp": "+.2f"}
    if assets:
        columns["trade_yen"] = "+,.0f"
    columns["cause"] = ""
    if stocks["official"].ne("").any():
        columns["official"] = ""
    buys = stocks[stocks["change_bp"] > 1e-6].nlargest(SHOWN, "change_bp")
    sells = stocks[stocks["change_bp"] < -1e-6].nsmallest(SHOWN, "change_bp")
    return [
        *_section("Largest buys", buys, **columns),
        *_section("Largest sells", sells, **columns),
    ]


def _near_the_line(stocks: pd.DataFrame) -> list[str]:
    nearest = stocks.loc[stocks["value_margin"].dropna().abs().nsmallest(2 * SHOWN).index]
    title = "Nearest to the line for float market value, with the margin above it"
    columns = {"value_rank": ",", "value_margin": "+.1%", "selection": ""}
    nearest = nearest.assign(selection=nearest["selection"].map(OUTCOMES))
    return _section(title, nearest.sort_values("value_rank"), **columns)
