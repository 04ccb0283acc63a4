"""The free EDINET key and baskets, with no J-Quants: official FFWs and a forecast."""

import io

import pandas as pd
import pytest

from topix_pipeline.downloads import baskets, edinet
from topix_pipeline.rules.calendar import day
from topix_pipeline_tests import filings as f
from topix_pipeline_tests.baskets.conftest import CODES, Index
from topix_pipeline_tests.downloads.test_edinet_api import CODES as CODE_LIST
from topix_pipeline_tests.downloads.test_edinet_api import listed


def report(true, code):
    """One parent holds all that is not free float. 1013 has since split in two."""
    issued = int(true.listed[code]) // (2 if code == "1013" else 1)
    facts = f.cover(f"{code}0", f"E0{code}", FilerNameInJapaneseDEI=f"架空{code}株式会社")
    facts[f.ISSUED.format("FiscalYearEnd"), f"{f.FDI}_OrdinaryShareMember"] = issued
    parent = round(issued * (1.02 - true.ffw[code]))
    return f.as_zip(facts | f.majors([("親会社株式会社", parent)]))


@pytest.mark.parametrize("is_key_late", [False, True], ids=["together", "baskets first"])
@pytest.mark.slow
def test_reports_and_baskets_give_official_ffws_and_a_forecast(
    keyless, server, market, topix, monkeypatch, is_key_late
):
    true = Index(market, "2025-08-01", "2025-08-06")
    keyless.baskets = pd.concat([true.baskets(), true.baskets(code="1308", share_of_index=0.01)])
    keyless.today = "2025-08-06"

    def answer(path, query):
        if path == "/codes":
            return f.zipped({"EdinetcodeDlInfo.csv": CODE_LIST.encode("cp932")})
        if path == "/documents.json":
            filed = [listed(f"S100{code}", secCode=f"{code}0") for code in CODES]
            return {"metadata": {"status": "200"}, "results": filed}
        return report(true, path[-4:]) if "/documents/" in path else keyless(path, query)

    server.answer = answer
    monkeypatch.setenv("EDINET_API_KEY", server.key)
    baskets.fetch(market.data, day("2025-08-04"), day("2025-08-06"))
    if is_key_late:
        market.run("2025-08-04", indices=())
    edinet.fetch(market.data, day("2025-06-25"), day("2025-06-25"))

    official = dict(market.run(indices=()).rows("SELECT code, ffw FROM official_ffw"))
    assert official == pytest.approx(true.ffw.drop("1013").to_dict())
    assert true.distance("2025-08-05") < 0.3
    levels = pd.Series(market.levels(column="level_exact"))
    assert levels.tolist() == pytest.approx(true.truth.levels(100)[:3].tolist(), rel=1e-5)
    if not is_key_late:
        said = topix("forecast", "--review", "2025-10", "--assets", "1e12", cwd=market.data.parent)
        rows = pd.read_csv(io.StringIO(said.stdout), dtype={"code": str}).set_index("code")
        assert rows["is_due"].sum() == 40
        assert rows.loc["1002", ["name", "current_ffw", "forecast_ffw"]].tolist() == [
            "架空1002株式会社",
            0.6,
            0.6,
        ]
