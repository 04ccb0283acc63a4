import pytest

PRICES = "date,code,close\n"


def price(day="2025-01-06", code="7203", close="100"):
    return f'{PRICES}"{day}","{code}","{close}"\n'


@pytest.mark.parametrize(
    "day",
    [
        *(
            "2025/1/6",
            "20250106",
            "20250106.0",
            "2025.01.06",
            "２０２５／１／６",
            "2025年1月6日(月)",
        ),
        *("令和7年1月6日", "R7.1.6", "45663", "2025-01-06 00:00:00", "2025-01-05T15:00:00Z"),
        *("6-Jan-2025", "January 6, 2025"),
    ],
)
def test_dates(lines, day):
    assert lines("prices", price(day=day)) == ["2025-01-06,7203,100.0,,,,"]


def test_eras_and_the_day_without_trading(lines):
    text = "date,close\n令和元年5月7日,2\nH31.4.26,1\n2020-10-01,3\n"
    days = [line[:10] for line in lines("published_levels", text)]
    assert days == ["2019-04-26", "2019-05-07", "2020-10-01"]


@pytest.mark.parametrize("days", [("6/1/2025", "14/1/2025"), ("1/6/2025", "1/14/2025")])
def test_a_column_can_settle_day_and_month(lines, days):
    text = "date,code\n" + "".join(f"{day},7203\n" for day in days)
    assert lines("liquidity_list", text) == ["2025-01-06,7203", "2025-01-14,7203"]


@pytest.mark.parametrize(
    ("written", "code"),
    [
        *((text, "7203") for text in ("72030", "7203.0", "7203.T", "７２０３", " 7203 ", "'7203")),
        *(("285a", "285A"), ("285A0", "285A"), ("25935", "25935"), ("1E10", "1E10")),
    ],
)
def test_codes(read, written, code):
    assert read("prices", price(code=written))["code"].tolist() == [code]


@pytest.mark.parametrize(
    "close", ["1,234.5", "１，２３４．５", "¥1,234.5", "1234.5円", "1.2345E+03"]
)
def test_numbers(read, close):
    assert read("prices", price(close=close))["close"].tolist() == [1234.5]


@pytest.mark.parametrize("shares", ["△1,200", "▲1200", "−1200", "(1,200)", "-1200.0"])
def test_negatives(read, shares):
    text = f'code,type,date,shares\n7203,other_adjustment,2025-01-06,"{shares}"\n'
    assert read("events", text)["shares"].tolist() == [-1200]


def test_percentages_are_exact(read):
    text = "code,date,ffw\n1301,2025-01-05,35%\n1302,2025-01-05,0.07％\n"
    assert read("published_ffw", text)["ffw"].tolist() == [0.35, 0.0007]


@pytest.mark.parametrize(
    ("column", "text", "cause"),
    [
        ("day", "2025-02-30", "not a real date"),
        ("day", "1/6/2025", "day/month or month/day"),
        ("day", "25/1/6", "full year"),
        ("day", "1925-01-06", "1993 to 2099"),
        ("day", "2025-01-13", "TSE was closed"),
        ("day", "", "is empty"),
        ("code", "720", "not a securities code"),
        ("code", "10000000000", "not a securities code"),
        ("code", "1.00E+10", "lost digits"),
        ("close", "1.23E+11", "lost digits"),
        ("close", "0", "must be above 0"),
        ("close", "inf", "not a finite number"),
        ("close", "12,5", "decimal comma"),
        ("close", "45%", "not a fraction"),
        ("close", "#N/A", "Excel error"),
    ],
)
def test_bad_cells(refusal, column, text, cause):
    message = refusal("prices", price(**{column: text}))
    assert f"row 2, column {column.replace('day', 'date')}: " in message
    assert cause in message


@pytest.mark.parametrize(
    ("count", "cause"),
    [("1.5", "whole number"), ("12.000", "thousands"), ("1.2e+11", "lost"), ("9" * 20, "large")],
)
def test_bad_counts(refusal, count, cause):
    assert cause in refusal("shares", f"code,date,listed_shares\n7203,2025-01-06,{count}\n")


def test_labels(lines):
    text = (
        "code,name,sector33,market,size,is_financial_holding\n"
        "1001,Ａ　社,50,東証一部,TOPIX Small 1,TRUE\n"
        "1002,B,証券・商品先物取引業,JASDAQ(グロース・内国株）,-,0\n"
        "1003,C,Iron & Steel,Prime Market,core30,\n"
        "1004,D,9999,ETF・ETN,,\n"
        "1005,E,その他,プライム（外国株式）,,\n"
        "10055,F,3050.0,プライム（内国株式）,,\n"
    )
    assert lines("securities", text) == [
        "1001,Ａ　社,0050,first,,small1,True,",
        "1002,B,7100,jasdaq,,,False,",
        "1003,C,3450,prime,,core30,,",
        "1004,D,,other,,,,",
        "1005,E,,other,,,,",
        "10055,F,3050,other,,,,",
    ]


def test_unknown_labels_get_a_suggestion(refusal):
    message = refusal("securities", "code,name,sector33,market\n1001,A,Bank,primee\n")
    assert "Did you mean 'banks'?" in message
    assert "Did you mean 'prime'?" in message
