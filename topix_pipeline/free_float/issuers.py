"""Specified-equity tables name an issuer and give no code. These resolve the names."""

import pandas as pd

from topix_pipeline.free_float import names
from topix_pipeline.timeline import is_in, stack

# What links a spelling to a code, the surest first.
ALIAS, OWN_NAME, GIVEN_CODE, LOOSE = range(4)
NAMED = ["code", "name", "date"]


def company_names(
    reports: pd.DataFrame, stakes: pd.DataFrame, *lists: pd.DataFrame
) -> pd.DataFrame:
    """Every name that a company has gone by (code, key), with the `date` it was first known."""
    filers = stakes.assign(code=stakes["holder_code"], name=stakes["holder"])
    return _first_known(stack(_as_filed(reports), _as_filed(filers), *(of[NAMED] for of in lists)))


def _as_filed(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[["code", "name"]].assign(date=rows["filed_on"] + pd.Timedelta(days=1))


def _first_known(rows: pd.DataFrame) -> pd.DataFrame:
    # A five-character code is a class of preferred shares.
    rows = rows[rows["name"].notna() & (rows["code"].str.len() == 4)]
    rows = rows.assign(key=names.each(rows["name"], names.key))
    return rows.sort_values("date", na_position="first").drop_duplicates(["key", "code"])


def with_common_codes(stakes: pd.DataFrame) -> pd.DataFrame:
    """A stake in preferred shares does not count, though its source may give the issuer's code."""
    is_other = names.each(stakes["name"], names.is_other_class).astype(bool)
    return stakes.assign(code=stakes["code"].mask(is_other))


def links(
    spellings: pd.Series, companies: pd.DataFrame, stakes: pd.DataFrame, overrides: pd.DataFrame
) -> pd.DataFrame:
    """Each code that a spelling (name) could mean, with the link's `rank` and first `date`."""
    aliases = overrides.loc[overrides["type"] == "alias", NAMED]
    given = _first_known(_as_filed(with_common_codes(stakes)))
    written = spellings.drop_duplicates().to_frame("name")
    sources = [
        (ALIAS, aliases, names.key),
        (OWN_NAME, companies, names.key),
        (GIVEN_CODE, given, names.key),
        (LOOSE, companies, names.loose_key),
    ]
    found = [
        written.assign(key=names.each(written["name"], form), rank=rank).merge(
            known[["code", "date"]].assign(key=names.each(known["name"], form))
        )
        for rank, known, form in sources
    ]
    return stack(*found).sort_values(["rank", "date"], ignore_index=True)


def candidates(links: pd.DataFrame, delisted: pd.Series, day: pd.Timestamp) -> pd.DataFrame:
    """The listed companies (name, code, rank) that each spelling's surest links give on a day."""
    known = links[~(links["date"] > day)]
    is_alias = known["rank"] == ALIAS
    is_replaced = is_alias & known.duplicated(["name", "rank"], keep="last")
    # A delisted company's own name is no loose spelling of another's.
    is_exact = known["rank"] < LOOSE
    is_loose = ~is_exact & is_in(known["name"], known.loc[is_exact, "name"])
    known = known[~is_replaced & ~is_loose & (is_alias | ~is_in(known["code"], delisted))]
    surest = known[known["rank"] == known.groupby("name")["rank"].transform("min")]
    return surest.drop_duplicates(["name", "code"])[["name", "code", "rank"]]


def resolved(found: pd.DataFrame) -> pd.Series:
    """The code for each spelling that can mean one company alone."""
    return found.drop_duplicates("name", keep=False).set_index("name")["code"]


def issuer_names(spellings: pd.Series, found: pd.DataFrame) -> pd.DataFrame:
    """The rows of `issuer_names`: each spelling of a company, with the code that it matched."""
    rows = spellings.value_counts().sort_index().rename("mentions").reset_index()
    shared = found[found.duplicated("name", keep=False)].sort_values("code")
    code, several = (
        rows["name"].map(codes)
        for codes in (resolved(found), shared.groupby("name")["code"].agg(" ".join))
    )
    status = pd.Series("unresolved", index=rows.index).mask(several.notna(), "ambiguous")
    return rows.assign(
        status=status.mask(code.notna(), "resolved"),
        code=code.astype("str").fillna(several.astype("str")),
    )
