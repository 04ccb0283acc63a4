"""Forecasts against what JPX then published, or a basket showed."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from topix_pipeline.analysis.query import Record
from topix_pipeline.rules.parameters import rule_file
from topix_pipeline.rules.reviews import Review, latest_review
from topix_pipeline.stocks.shares import split_factors
from topix_pipeline.storage.closes import last_prices
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Stored
from topix_pipeline.timeline import stack

RECORDED, REPLAYED = "recorded", "replayed"
CHANCES = [0, 0.6, 0.7, 0.8, 0.9, 1]
UNTIL_NEXT = "date >= ? AND date < ?"


def recorded(store: Store) -> list[pd.DataFrame]:
    """The last forecast that was stored for each review."""
    rows = store.query(
        "FROM forecasts QUALIFY made_on = max(made_on) OVER (PARTITION BY announced_on)"
    )
    return [each.assign(kind=RECORDED) for _, each in rows.groupby("announced_on")]


def _span(review: Review) -> list[pd.Timestamp]:
    return [review.effective_on, review.later(1).effective_on]


def official_after(store: Store, review: Review) -> pd.Series:
    """Each code's first official FFW between that review and the next."""
    rows = store.read("official_ffw", f"{UNTIL_NEXT} AND source <> 'ffw_change'", _span(review))
    return rows.drop_duplicates("code").set_index("code")["ffw"]


def observed_after(store: Store, review: Review) -> pd.DataFrame:
    """The first weights file or basket in that time."""
    files, baskets = (
        store.read(name, UNTIL_NEXT, _span(review)) for name in ("anchors", "basket_anchors")
    )
    rows = stack(baskets, files).drop_duplicates(["date", "code"], keep="last")
    return rows[rows["date"] == rows["date"].min()]


def scores(store: Store, forecasts: Iterable[pd.DataFrame]) -> dict[str, list[Record]]:
    """Each forecast has the columns of the table `forecasts`, and its `kind`."""
    fitted_to = pd.Timestamp(rule_file("ffw_model.toml")["data"]["official_values_to"])
    reviews, judged = [], []
    for rows in forecasts:
        review, kind = latest_review(rows["announced_on"].iloc[0]), rows["kind"].iloc[0]
        due = rows[rows["is_due"] & rows["probability"].notna()]
        due = due.join(official_after(store, review), on="code", how="inner")
        due["is_exact"] = np.isclose(due["forecast_ffw"], due["ffw"])
        found = _ffw_scores(due) | _weight_scores(store, rows, observed_after(store, review))
        if found["stocks"] or found["weights_bp"] is not None:
            is_in_sample = kind == REPLAYED and review.effective_on <= fitted_to
            reviews.append({"review": review.key, "kind": kind, **found, "in_sample": is_in_sample})
            judged.append(due)
    return {"reviews": reviews, "calibration": _calibration(stack(*judged)) if judged else []}


def _ffw_scores(due: pd.DataFrame) -> Record:
    exact, weight = due["is_exact"], due["current_weight"].fillna(0)
    figures = {
        "exact": exact.mean(),
        "exact_by_weight": (weight * exact).sum() / (weight.sum() or np.nan),
        "no_change": np.isclose(due["current_ffw"], due["ffw"]).sum()
        / (due["current_ffw"].count() or np.nan),
        "brier": ((due["probability"] - exact) ** 2).mean(),
        # The best that one probability for all could do, knowing the outcomes.
        "constant_brier": exact.var(ddof=0),
    }
    return {"stocks": len(due)} | {k: None if pd.isna(v) else float(v) for k, v in figures.items()}


def _weight_scores(store: Store, rows: pd.DataFrame, observed: pd.DataFrame) -> Record:
    """Active share in basis points, with the observed shares at the forecast's own prices."""
    ours = rows.dropna(subset="price").set_index("code")
    if observed.empty or not ours["forecast_weight"].sum():
        return {"weights_bp": None, "no_change_bp": None}
    priced_on, listed = ours["priced_on"].iloc[0], store.read("listed_shares")
    then, now = (
        split_factors(listed, observed["code"], days).set_axis(observed["code"])
        for days in (np.full(len(observed), priced_on), observed["date"])
    )
    # An addition that we missed has no price on record, and must count against us all the same.
    unforeseen = observed[~observed["code"].isin(ours.index)]
    price_then, first_price = (
        last_prices(Stored(store, "closes"), listed, wanted).set_index("code")["price"]
        for wanted in (unforeseen.assign(date=priced_on), unforeseen)
    )
    price = ours["price"].combine_first(price_then).combine_first(first_price * now / then)
    value = (observed.set_index("code")["index_shares"] * then / now * price).dropna()
    actual = value / value.sum()
    return {
        name: float(ours[column].sub(actual, fill_value=0).abs().sum() / 2 * 1e4)
        for name, column in (("weights_bp", "forecast_weight"), ("no_change_bp", "current_weight"))
    }


def _calibration(due: pd.DataFrame) -> list[Record]:
    bins = due.groupby(["kind", pd.cut(due["probability"], CHANCES, include_lowest=True)])
    found = bins.agg(
        stocks=("code", "size"), stated=("probability", "mean"), came_true=("is_exact", "mean")
    )
    return list(found.droplevel(1).reset_index().to_dict("records"))
