"""Who holds what when the market opens. Each year's report is drawn from these stakes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.sample import names

TOP_HOLDERS = 10
_UNWINDING = 0.95


class Stake(NamedTuple):
    filer: str
    kind: str
    name: str
    issuer: str
    fraction: float  # of the issuer's opening listed shares
    retained: float = 1.0  # from one year to the next
    noise: float = 0.0
    is_free: bool = False


def _own_holders(code: str, name: str, row: int, rng: np.random.Generator) -> Iterator[Stake]:
    """Holders that are not listed companies. The rarer types take turns, so that each occurs."""

    def stake(kind: str, holder: str, largest: float, noise: float = 0) -> Stake:
        return Stake(code, kind, holder, code, largest * rng.uniform(0.45, 1), noise=noise)

    for trust, largest in zip(names.MASTER_TRUSTS, (0.15, 0.06), strict=True):
        yield stake("major", trust, largest, 0.06)
    free = [(custodian, 0.025) for custodian in names.CUSTODIANS]
    if row % 9 == 0:
        free.append((names.DEPOSITARY, 0.05))
    if row % 9 == 4:
        free.append((names.SECURITIES_FINANCE, 0.04))
    for holder, largest in free:
        yield stake("major", holder, largest, 0.15)._replace(is_free=True)
    for group in (names.INSURERS, names.BANKS):
        for holder in rng.choice(group, 2, replace=False):
            yield stake("major", str(holder), 0.028)._replace(retained=0.98)
    yield stake("major", f"{names.bare(name)}従業員持株会", 0.025, 0.03)
    if row % 3 == 0:
        yield stake("major", f"{names.bare(name)}取引先持株会", 0.03, 0.03)
    yield stake("treasury", name, 0.05, 0.05)
    founder, *officers = names.people(5, rng)
    if row % 4 == 2:
        own = stake("major", founder, 0.1)
        yield from (own, own._replace(kind="officer", name=names.padded(founder)))
        yield stake("major", f"有限会社{founder.split()[0]}興産", 0.16)
    for officer in officers:
        yield stake("officer", names.padded(officer), 0.0006)


def _corporate_holders(
    code: str, name: str, holders: list[tuple[str, str]], rng: np.random.Generator
) -> Iterator[Stake]:
    """Stakes of other listed companies, which both sides report."""
    for turn, (filer, holder) in enumerate(holders):
        fraction = rng.uniform(0.002, 0.03 if turn == 0 else 0.01)
        stake = Stake(filer, "specified", names.abbreviated(name, rng), code, fraction, _UNWINDING)
        chance = rng.random()
        if turn == 0 and chance < 0.3:
            trust = names.RETIREMENT_TRUST.format(names.bare(holder))
            yield from (
                stake._replace(kind="deemed"),
                stake._replace(filer=code, kind="major", name=trust),
            )
        elif turn == 1 and chance < 0.3:
            yield stake._replace(filer=code, kind="cross", name=names.abbreviated(holder, rng))
        else:
            yield from (stake, stake._replace(filer=code, kind="major", name=holder))


def make_stakes(companies: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each holding in each company when the market opens."""
    lasting = companies[companies["listed_on"].isna() & companies["delisted_on"].isna()]
    lasting = lasting.sort_values("value", ascending=False, kind="stable")
    candidates = list(lasting["name"].items())
    stakes: list[Stake] = []
    for row, company in enumerate(companies.itertuples()):
        code, name = company.Index, company.name
        stakes += _own_holders(code, name, row, rng)
        # A much smaller company could not afford the stake.
        affording = max(TOP_HOLDERS, (lasting["value"] > company.value / 4).sum())
        drawn = [candidates[i] for i in rng.choice(affording, 4, replace=False)]
        holders = [holder for holder in drawn if holder[0] not in (code, company.parent)]
        stakes += _corporate_holders(code, name, holders, rng)
        if pd.notna(company.parent):
            stakes = [
                s._replace(fraction=s.fraction / 2) if s.issuer == code else s for s in stakes
            ]
            stakes.append(Stake(code, "major", companies.loc[company.parent, "name"], code, 0.51))
    frame = pd.DataFrame(stakes)
    # A holding company starts with its predecessor's holders, and so with the same float.
    for code, old in companies["predecessor"].dropna().items():
        inherited = frame[frame["issuer"] == old].replace({old: code})
        is_own_name = inherited["kind"].isin(["treasury", "specified", "deemed"])
        inherited.loc[is_own_name, "name"] = companies.loc[code, "name"]
        frame = pd.concat([frame[frame["issuer"] != code], inherited], ignore_index=True)
    return frame


def free_float(stakes: pd.DataFrame) -> pd.Series:
    """Each company's opening float: near enough to what a review will find in its reports."""
    major = stakes[stakes["kind"] == "major"].sort_values(
        "fraction", ascending=False, kind="stable"
    )
    top = major.groupby("issuer").head(TOP_HOLDERS)
    rest = stakes[~stakes["kind"].isin(["major", "deemed"])]
    # A stake that two tables show has the same fraction in both.
    locked = pd.concat([top[~top["is_free"]], rest]).drop_duplicates(["issuer", "fraction"])
    return 1 - locked.groupby("issuer")["fraction"].sum()
