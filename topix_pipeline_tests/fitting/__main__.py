"""Refit rules/ffw_model.toml on the real data's answers, and print cross-validated scores."""

import os
import re
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from topix_pipeline.assets import free_float, graph
from topix_pipeline.free_float.grid import is_multiple, round_float_up, shows_liquidity_factor
from topix_pipeline.free_float.holders import classify
from topix_pipeline.free_float.holdings import REVIEW, known_holdings
from topix_pipeline.free_float.model import fitted
from topix_pipeline.free_float.model.allowance import allowance, signs
from topix_pipeline.free_float.model.carry import hides_liquidity_factor, next_float
from topix_pipeline.free_float.model.chances import chances
from topix_pipeline.free_float.model.errors import (
    LEAST_CHANCE,
    Estimate,
    chance_of_band,
    report_scale,
    within_band,
)
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline_tests.markets import ROOT, Market

REAL = Path(os.environ.get("TOPIX_REAL_DATA", "")).resolve()
MODEL = ROOT / "topix_pipeline" / "rules" / "ffw_model.toml"
FOLDS = 5
NAMES = "implied_ffw_earlier.csv", "implied_ffw.csv"


def answers():
    rows = pd.concat(pd.read_csv(REAL / "answers" / n, dtype={"code": "str"}) for n in NAMES)
    return rows.assign(date=pd.to_datetime(rows["date"]).dt.as_unit("us")).sort_values(
        "date", ignore_index=True
    )


def reviews(through):
    """Each review with its `signs`, and `by_rule`: its float without the allowance."""
    with TemporaryDirectory() as folder:
        market = Market(Path(folder)).link(REAL, "ownership", "history/summaries.csv.gz")
        with graph.dry_run(market.data, None, RunOptions(through, with_index=False)) as work:
            graph.build(work, graph.DECISIONS)
            made = work.store.read("ffw_reviews")
            tables = free_float.FilingTables(*map(work.stored, free_float.FilingTables._fields))
            filings = tables.prepared(work.settings)
            due = free_float.due(work.plan, tables.reports, tables.checked_holdings, made[:0])
            held = classify(known_holdings(due, filings))
    found = signs(held, filings).join(held.groupby("review")[REVIEW].first())
    allowed = made["allowance_shares"] / (made["listed_shares"] - made["cancelled_shares"])
    return made.assign(by_rule=(made["raw_float"] + allowed).astype(float)).merge(found)


def alone(rows, model):
    """The estimate with no official value."""
    allowed = allowance(rows, model["allowance"]).to_numpy(float)
    return Estimate(rows["by_rule"].to_numpy() - allowed, report_scale(allowed, model["error"]))


def carried(pairs, model):
    """The estimate from last year's official value, and the liquidity factor that goes with it."""
    last, now = alone(pairs["last"], model), alone(pairs["now"], model)
    value = pairs["last"]["ffw"]
    shown = shows_liquidity_factor(value)
    is_hidden = hides_liquidity_factor(value.to_numpy(), last, model["error"])
    factor = np.where(shown.fillna(pd.Series(is_hidden, value.index)), 0.75, 1.0)
    start = within_band(value.to_numpy() / factor, 0.05, last, model["error"])
    return next_float(start, last.centre, now.centre, True, model["carry"]), factor


def surprise(ffw, estimate, error):
    plain, reduced = (
        chance_of_band(band.to_numpy(), estimate, error) * (is_multiple(band, 0.05) & (band < 1.01))
        for band in (ffw, ffw / 0.75)
    )
    prior = error["liquidity_factor_chance"]
    return -np.log((1 - prior) * plain + prior * reduced + LEAST_CHANCE).sum()


def best(model, free, loss):
    """Maximum likelihood over the `free` figures, each (section, name, typical size, least)."""

    def with_values(values):
        found = {section: dict(figures) for section, figures in model.items()}
        for (section, name, size, _), value in zip(free, values, strict=True):
            found[section][name] = value * size
        return found

    start = [model[section][name] / size for section, name, size, _ in free]
    bounds = [(least, None) for *_, least in free]
    return with_values(minimize(lambda v: loss(with_values(v)), start, bounds=bounds).x)


def fit(model, rows, pairs):
    spread = rows[list(model["allowance"])].astype(float).std().replace(0, 1)
    free = [("allowance", name, 0.01 / size, None) for name, size in spread.items()]
    free += [("error", "scale", 0.01, 0.1), ("error", "scale_by_allowance", 1, 0)]
    free += [("error", "wide_chance", 0.1, 0.1)]
    model = best(model, free, lambda m: surprise(rows["ffw"], alone(rows, m), m["error"]))
    free = [("carry", "fading", 1, 0), ("carry", "most_fading", 0.01, 0)]
    free += [("carry", "drift", 0.01, None), ("carry", "scale", 0.01, 0.1)]
    free += [("carry", "scale_by_change", 0.1, 0)]
    return best(
        model, free, lambda m: surprise(pairs["now"]["ffw"], carried(pairs, m)[0], m["error"])
    )


def scored_alone(rows, model):
    band, ffw = round_float_up(pd.Series(alone(rows, model).centre, rows.index)), rows["ffw"]
    gap = np.minimum((band - ffw).abs(), (band - ffw / 0.75).abs())
    return rows[["date", "weight"]].assign(exact=gap < 1e-6, within_a_band=gap < 0.051)


def scored_carried(pairs, model):
    (centre, scale), factor = carried(pairs, model)
    now, band = pairs["now"], round_float_up(pd.Series(centre, pairs.index))
    stocks = pd.DataFrame({"base_ffw": band, "current_ffw": pairs["last"]["ffw"]}).assign(
        unrounded=centre, error_scale=scale, factor_chance=factor < 1, forecast_ffw=band * factor
    )
    return now[["effective_on", "weight"]].assign(
        probability=chances(stocks, model["error"])["probability"],
        exact=np.isclose(band * factor, now["ffw"]),
        no_change=np.isclose(stocks["current_ffw"], now["ffw"]),
    )


def factor_changes(official):
    """Over each April, among the values that show whether they hold the factor."""
    shown = official.assign(has=shows_liquidity_factor(official["ffw"]).astype(float))
    had = shown.groupby("code")[["has", "date"]].shift()
    is_april = (shown["date"] - pd.DateOffset(months=3)).dt.year > (
        had["date"] - pd.DateOffset(months=3)
    ).dt.year
    chance = shown.loc[is_april, "has"].groupby(had["has"]).mean()
    return {"if_it_had": chance[1], "if_it_had_not": chance[0]}


def write(model, through):
    parts = re.split(r"(?m)^(?=\[)", MODEL.read_text("utf-8"))
    dated = {"fitted_on": date.today(), "official_values_to": through.date()}
    for at, part in enumerate(parts):
        section = part[1 : part.find("]")]
        figures = {name: f"{value:.4g}" for name, value in model.get(section, {}).items()}
        for name, value in (dated if section == "data" else figures).items():
            parts[at] = re.sub(rf"(?m)^{name} = \S+", f"{name} = {value}", parts[at])
    MODEL.write_text("".join(parts), "utf-8")


def main():
    if "TOPIX_REAL_DATA" not in os.environ:
        raise SystemExit("Set TOPIX_REAL_DATA to the folder of real reports and official FFWs.")
    official = answers()
    through = official["date"].max()
    made = reviews(through).sort_values("effective_on")
    made["last_on"] = made.groupby("code")["effective_on"].shift()
    seen = pd.merge_asof(official, made, left_on="date", right_on="effective_on", by="code")
    seen = seen.dropna(subset="by_rule").astype({"by_rule": float})
    seen["fold"] = pd.factorize(seen["code"], sort=True)[0] % FOLDS
    # The first value after a review judges it, and the last before the next starts that.
    rows, last = (seen.drop_duplicates(REVIEW, keep=keep) for keep in ("first", "last"))
    last = last.set_index(["code", "effective_on"], drop=False)
    now = rows[pd.MultiIndex.from_frame(rows[["code", "last_on"]]).isin(last.index)]
    last = last.loc[pd.MultiIndex.from_frame(now[["code", "last_on"]])].set_axis(now.index)
    pairs = pd.concat({"last": last, "now": now}, axis=1)

    model = fit({name: fitted(name) for name in ("allowance", "error", "carry")}, rows, pairs)
    first, second = [], []
    for fold in range(FOLDS):
        is_out = pairs["now"]["fold"] == fold
        without = fit(model, rows[rows["fold"] != fold], pairs[~is_out])
        first.append(scored_alone(seen[seen["fold"] == fold], without))
        second.append(scored_carried(pairs[is_out], without))
    write(model | {"liquidity": factor_changes(official)}, through)

    for title, scores, by in (
        ("With no official value", pd.concat(first), "date"),
        ("From the last official value", pd.concat(second), "effective_on"),
    ):
        print(f"\n{title}, {FOLDS}-fold cross-validated by stock")
        print(scores.groupby(by).apply(summary).round(3).to_string())


def summary(scores):
    exact = scores["exact"]
    found = {"stocks": len(scores), **scores.drop(columns="weight").astype(float).mean()}
    found["exact_by_weight"] = np.average(exact, weights=scores["weight"])
    if "probability" in scores:
        found["brier"] = ((scores["probability"] - exact) ** 2).mean()
        found["constant_brier"] = exact.var(ddof=0)
    return pd.Series(found)


if __name__ == "__main__":
    main()
