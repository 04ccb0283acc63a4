import pytest

from topix_pipeline_tests.markets import Market, event, filings, owned


@pytest.fixture(scope="session")
def reviewed(tmp_path_factory):
    """Three stocks of 1,000,000 shares at ¥100, with FFWs 0.60, 0.40 and 0.50. Do not write to it.

    October 2025's review raises 1001 to 0.80. 1002 has not filed, and 1003 is not due.
    """
    market = Market(tmp_path_factory.mktemp("reviewed"))
    stocks = dict.fromkeys(("1001", "1002"), (1000000, None, 100))
    market.stocks("2025-09-01", "2025-09-30", stocks | {"1003": (1_000_000, 0.5, 100, "7050")})
    held = [*owned(400_000), ("major", "STATE STREET BANK", 90_000)]
    market.write(
        securities="code,name,sector33,market\n1001,架空電機,3650,prime\n"
        "1002,=架空<img src=x onerror=alert(1)></script>,3650,prime\n1003,ＡＢＣ銀行,7050,prime",
        published_levels="date,close\n2025-09-01,1000\n2025-09-02,1039.90",
        **filings(
            ("A24", "1001", "2024-03-31", "2024-06-25", held),
            ("A25", "1001", "2025-03-31", "2025-06-25", owned(210_000)),
            ("B24", "1002", "2024-03-31", "2024-06-25", owned(600_000)),
        ),
    )
    market.price("1001", "2025-09-02", 110, "2025-09-02").events(
        event("1003", "demerger", "2025-09-10", shares=1_000_000)
    )
    return market.price_column("traded_value", "1001", "2025-09-01", 5e6, "2025-09-30").run()


@pytest.fixture(scope="session")
def spring(tmp_path_factory):
    """Worth ¥100m at ¥100 a share, so ¥10,000 is a basis point. Do not write to it.

    On 30 April 1001 gains a tenth more shares, and its FFW goes from 0.55 × 0.75 to 0.50.
    """
    market = Market(tmp_path_factory.mktemp("spring"))
    stocks = {"1001": (1_000_000, 0.4125, 100), "1002": (1_175_000, 0.5, 100, "7050")}
    market.stocks("2024-12-27", "2025-05-02", stocks)
    market.append("published_ffw", "1001,2025-04-30,0.5")
    market.price("1002", "2024-12-30", 80, "2024-12-30")
    market.price("1002", "2025-03-31", 120, "2025-03-31")
    market.price("1001", "2025-05-01", 110).price("1002", "2025-05-02", 90)
    market.events(
        event("1001", "demerger", "2025-04-30", shares=100_000, announced_on="2025-04-01"),
        event("1002", "split", "2025-06-27", ratio=2, announced_on="2025-05-01"),
    )
    market.write(**filings(("B", "1002", "2024-12-31", "2025-05-01", owned(310_000))))
    return market.run(indices=["sector33_7050"])
