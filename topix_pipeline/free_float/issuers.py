"""Specified-equity tables name an issuer and give no code. These resolve the names."""

import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.timeline import stack


def company_names(
    reports: pd.DataFrame, securities: pd.DataFrame, profiles: pd.DataFrame
) -> pd.DataFrame:
    """Every name that a company has gone by (code, key), with the `date` it was first known."""
    filed = reports[["code", "name"]].assign(date=reports["filed_on"] + pd.Timedelta(days=1))
    rows = stack(filed, securities[["code", "name", "date"]], profiles[["code", "name", "date"]])
    # A five-character code is a class of preferred shares.
    rows = rows[rows["name"].notna() & (rows["code"].str.len() == 4)]
    rows = rows.assign(key=names.each(rows["name"], names.key))
    return rows.sort_values("date", na_position="first").drop_duplicates(["key", "code"])


def candidates(
    companies: pd.DataFrame, overrides: pd.DataFrame, delisted: pd.Series, day: pd.Timestamp
) -> pd.DataFrame:
    """The listed companies (key, code) that each name could mean on a day. An alias decides."""
    aliases = overrides[(overrides["type"] == "alias") & (overrides["date"] <= day)].sort_values(
        "date"
    )
    aliases = aliases.assign(key=names.each(aliases["name"], names.key)).drop_duplicates(
        "key", keep="last"
    )
    known = companies[~(companies["date"] > day) & ~companies["code"].isin(delisted)]
    return stack(known[~known["key"].isin(aliases["key"])], aliases)[["key", "code"]]


def resolved(found: pd.DataFrame) -> pd.Series:
    """Code by key, for the names that one company alone bears."""
    return found.drop_duplicates("key", keep=False).set_index("key")["code"]


def issuer_names(spellings: pd.Series, found: pd.DataFrame) -> pd.DataFrame:
    rows = spellings.value_counts().sort_index().rename("mentions").reset_index()
    rows["key"] = names.each(rows["name"], names.key)
    shared = found[found.duplicated("key", keep=False)].sort_values("code")
    code, several = (
        rows["key"].map(codes)
        for codes in (resolved(found), shared.groupby("key")["code"].agg(" ".join))
    )
    status = pd.Series("unresolved", index=rows.index).mask(several.notna(), "ambiguous")
    return rows.assign(
        status=status.mask(code.notna(), "resolved"),
        code=code.astype("str").fillna(several.astype("str")),
    )
