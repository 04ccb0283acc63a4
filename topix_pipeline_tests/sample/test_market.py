import gzip
import shutil
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.contracts.inputs import HOLDING_KINDS, INPUTS
from topix_pipeline.contracts.table import dtypes_of, validate
from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.classification import SECTORS
from topix_pipeline.rules.event_types import EVENT_TYPES
from topix_pipeline.sample.companies import make_companies
from topix_pipeline.sample.market import MOST_WITH_BASKETS, write_sample
from topix_pipeline.sample.stories import cast

DATA = Path(__file__).parents[2] / "data"
# Scripted companies take the first codes, in the order of their stories.
STORIES = cast(80, range(2021, 2029))
CODE = make_companies(80, STORIES, np.random.default_rng(0)).reset_index().set_index("key")["code"]


def files(folder, unzip=False):
    return {
        path.relative_to(folder).as_posix(): (
            gzip.decompress(path.read_bytes())
            if unzip and path.suffix == ".gz"
            else path.read_bytes()
        )
        for path in folder.rglob("*.*")
    }


def read(folder):
    """Every input, checked against its contract."""
    tables = {}
    for name, contract in INPUTS.items():
        if paths := [*folder.glob(f"{name}.csv"), *sorted(folder.glob(f"{name}/*"))]:
            types = {c: t for c, t in dtypes_of(contract).items() if not t.startswith("date")}
            frame = pd.concat(pd.read_csv(path, dtype=types) for path in paths)
            tables[name] = validate(contract, frame)
    return SimpleNamespace(**tables)


@pytest.fixture(scope="module")
def market():
    return read(DATA)


@pytest.fixture(scope="module")
def closes(market):
    prices = market.prices.assign(price=market.prices["quote"].fillna(market.prices["close"]))
    return prices.pivot(index="date", columns="code", values="price")


@pytest.fixture(scope="module")
def float_values(market, closes):
    """Daily float market values, roughly: without share issues, or stakes outside the top ten."""
    first = market.reports.drop_duplicates("code").set_index("doc_id")
    rows = market.holdings.query("kind in ['major', 'treasury']")
    rows = rows[~rows["name"].str.contains("常任代理人|証券金融")]
    floating = first["issued_shares"] - rows.groupby("doc_id")["shares"].sum()
    floating = floating.dropna().rename(first["code"]).astype(float)
    factors = market.prices.pivot(index="date", columns="code", values="adj_factor")
    is_listed = market.prices.pivot(index="date", columns="code", values="traded_value").notna()
    return (closes.ffill() * floating / factors.fillna(1).cumprod()).where(is_listed)


def traded_value_ratios(market, float_values, year):
    traded = market.prices.pivot(index="date", columns="code", values="traded_value")
    months = traded.loc[f"{year - 1}-09" : f"{year}-08"].resample("ME")
    return (months.median() * months.count() / float_values.resample("ME").last()).mean() * 12


@pytest.mark.slow
def test_data_is_the_default_sample(tmp_path):
    write_sample(tmp_path)
    written, kept = files(tmp_path, unzip=True), files(DATA, unzip=True)
    assert [name for name in written | kept if written.get(name) != kept.get(name)] == []
    assert sum(map(len, files(DATA).values())) < 1_800_000
    start = tomllib.loads(kept["topix.toml"].decode())["start"]
    assert (str(start["date"]), start["level"]) == ("2021-01-04", 1000.0)


def test_the_smallest_sample_can_span_the_day_that_trading_halted(tmp_path):
    write_sample(tmp_path, 12, 1, seed=2, first_year=2020)
    prices = read(tmp_path).prices
    halted = prices[prices["date"] == "2020-10-01"]
    assert len(halted) == 12 and halted["close"].isna().all()


def test_the_seed_decides_every_byte_and_an_earlier_sample_is_replaced(tmp_path):
    companies = MOST_WITH_BASKETS + 1  # baskets take a whole calculation, as for `data` above
    write_sample(tmp_path / "a", companies, 1)
    write_sample(shutil.copytree(DATA, tmp_path / "b"), companies, 1)
    assert files(tmp_path / "a") == files(tmp_path / "b")
    write_sample(tmp_path / "b", companies, 1, seed=2)
    assert not read(tmp_path / "a").prices.equals(read(tmp_path / "b").prices)


@pytest.mark.parametrize(
    "arguments",
    [{"companies": 11}, {"companies": 10**6}, {"years": 0}, {"years": 35}, {"seed": -1},
     {"first_year": 1994}, {"first_year": 2095}],
)  # fmt: skip
def test_silly_arguments_are_refused(tmp_path, arguments):
    with pytest.raises(InputError):
        write_sample(tmp_path / "new", **arguments)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "own",
    [
        {"securities.csv": b"mine"},
        {"README.md": b"# Mine\n"},
        {"README.md": b"# A fictional market\n", "events.csv": b"old", "notes.txt": b"mine"},
    ],
)
def test_a_folder_with_other_files_is_left_alone(tmp_path, own):
    for name, content in own.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match="not from a sample"):
        write_sample(tmp_path, 12, 1)
    assert files(tmp_path) == own


def test_codes_run_on_into_letters():
    companies = make_companies(4000, STORIES, np.random.default_rng(0))
    assert companies.index.is_unique and companies["name"].is_unique
    assert "285A" in companies.index


def test_every_kind_of_thing_occurs(market):
    assert set(market.events["type"]) == set(EVENT_TYPES) - {"spin_off"}
    assert set(market.holdings["kind"]) == set(HOLDING_KINDS)
    assert set(market.securities.query("date.isna()")["sector33"]) == set(SECTORS)
    assert set(market.reports["period_end"].dt.quarter) == {1, 2, 3, 4}
    assert {"baskets", "published_levels", "published_weights"} <= set(vars(market))
    for kind, events in market.events.groupby("type"):
        assert events[list(EVENT_TYPES[kind].needs)].notna().all(axis=None), kind


def test_prices_run_from_listing_to_delisting(market):
    dates = market.prices.groupby("code")["date"]
    events = market.events.set_index(["type", "code"]).sort_index()["date"]
    assert dates.min().equals(market.shares.groupby("code")["date"].min())
    assert dates.min()[lambda first: first > "2021-01-04"].to_dict() == events["listing"].to_dict()
    gone = dates.max()[lambda last: last < "2028-12-29"]
    assert dict(zip(gone.index, calendar.after(gone), strict=True)) == events["delisting"].to_dict()


def test_prices_follow_splits_and_dividends(market, closes):
    factors = market.prices.pivot(index="date", columns="code", values="adj_factor").fillna(1)
    splits = market.events.query("type == 'split'")
    assert all(factors.loc[s.date, s.code] * s.ratio == 1 for s in splits.itertuples())
    assert (factors != 1).sum(axis=None) > len(splits)
    returns = np.log(closes / closes.shift() / factors).stack().dropna()
    assert returns.abs().max() < 0.15
    paid = market.dividends.set_index(["ex_date", "code"])["estimated"]
    yields = (paid / closes.shift().stack().reindex(paid.index)).dropna()
    assert returns.reindex(yields.index).mean() == pytest.approx(-yields.mean(), rel=0.4)


def test_reports_agree_with_share_counts_and_their_own_ratios(market):
    def issued(key, month):
        rows = market.reports[market.reports["doc_id"] == f"F{CODE[key]}{month}"]
        return rows["issued_shares"].item()

    opening = market.shares.drop_duplicates("code").set_index("code")["listed_shares"]
    added = market.events.groupby("code")["shares"].sum()
    assert issued("issuer", "2712") == (opening + added)[CODE["issuer"]]
    assert issued("state", "2103") == issued("state", "2803") > opening[CODE["state"]]
    # Ex-rights in March, effective in April.
    assert issued("parent", "2603") == 4 * issued("parent", "2503")

    total = market.reports.set_index("doc_id")["issued_shares"]
    treasury = market.holdings.query("kind == 'treasury'").set_index("doc_id")["shares"]
    major = market.holdings.query("kind == 'major'").set_index("doc_id")
    ratios = major["shares"] / major.index.map(total - treasury)
    assert (ratios - major["ratio"]).abs().max() < 0.000051
    assert set(major.groupby("doc_id").size()) == {10}
    assert major.groupby("doc_id")["ratio"].sum().max() < 0.95


def test_every_company_is_reviewed_before_the_opening(market):
    early = market.reports.query("period_end <= '2020-03-31' and filed_on < '2020-10-01'")
    assert set(early["code"]) == set(market.securities.query("date.isna()")["code"])


def test_the_giant_is_capped_in_some_years(market, float_values):
    members = market.securities.query("size.notna()")["code"].unique()
    august = float_values.loc[float_values.index.month == 8, members].resample("YE").last()
    weights = august.div(august.sum(axis=1), axis=0)
    assert list(weights.index.year[weights[CODE["giant"]] > 0.1]) == [2023, 2024, 2027, 2028]
    assert weights.drop(columns=CODE["giant"]).max(axis=None) < 0.1


def test_the_first_reduction_has_each_outcome(market, float_values):
    is_under = market.tradable_values.assign(under=market.tradable_values["tradable_value"] < 1e10)
    history = is_under.groupby("code")["under"].agg(list)
    assert history[history.map(any)].to_dict() == {
        CODE["removed"]: [True, True, True],
        CODE["restored"]: [True, True, False],
        CODE["halted"]: [True, True, False],
        CODE["spared"]: [True, False, False],
    }
    ratios = traded_value_ratios(market, float_values, 2023)
    assert ratios[CODE["halted"]] < 0.1 and ratios[CODE["restored"]] > 0.4


@pytest.mark.parametrize(
    ("year", "passes", "too_small", "too_idle"),
    [
        (2026, ["standard", "growth", "fader"], ["minor", "riser"], ["illiquid", "revived"]),
        (2027, ["revived", "large"], ["minor", "tiny"], ["illiquid"]),
        (2028, ["riser", "revived", "large"], ["tiny"], ["fader"]),
    ],
)
def test_the_selections_have_each_outcome(market, float_values, year, passes, too_small, too_idle):
    ratios = traded_value_ratios(market, float_values, year)
    values = float_values.loc[f"{year}-08"].mean()[ratios > 0.14].sort_values(ascending=False)
    share_ahead = (values.cumsum() - values) / values.sum()
    assert (ratios[CODE[too_idle]] < 0.1).all() and (ratios[CODE[passes]] > 0.3).all()
    assert (share_ahead[CODE[passes]] < 0.92).all()
    assert (share_ahead[CODE[too_small]] > 0.98).all()
