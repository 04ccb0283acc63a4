from pathlib import Path

import pandas as pd
import pytest

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import Count, Day, Table, column, optional, stock_code
from topix_pipeline.errors import InputError
from topix_pipeline.sources.inputs import conflict_error, read_input

EVENTS = "code,type,date,shares,ratio,value,related_code\n"
HOLDINGS = "doc_id,kind,name,shares\n"


def test_no_files_give_the_empty_frame():
    frame = read_input("shares", [])
    assert frame.empty
    assert frame.dtypes.astype(str).tolist() == ["str", "datetime64[us]", "Int64", "datetime64[us]"]


def test_a_misspelled_input():
    with pytest.raises(InputError, match="Did you mean 'prices'"):
        read_input("price", [])


def test_a_new_contract_needs_no_code(monkeypatch, lines, refusal):
    class Lots(Table):
        code: str = stock_code()
        since: Day = column("First day.")
        lot: Count = optional("Shares in a lot.", lt=5000)

        class Config:
            unique = ("code",)

    monkeypatch.setitem(INPUTS, "lots", Lots)
    assert lines("lots", 'Lot,コード,since\n"1,000",72030,R7.1.5\n') == ["7203,2025-01-05,1000"]
    assert "must be below 5000" in refusal("lots", "code,since,lot\n7203,20250105,5000\n")


def test_overlapping_files_count_once(lines):
    first = "date,code,close\n2025-01-07,7203,2\n2025-01-06,7203,1\n"
    second = "date,code,close,quote\n2025/1/7,72030,2.0,3\n"
    assert lines("prices", first, second) == [
        "2025-01-06,7203,1.0,,,,",
        "2025-01-07,7203,2.0,3.0,,,",
    ]


@pytest.mark.parametrize("close", ["3", ""])
def test_conflicts_name_both_rows(refusal, close):
    first = "date,code,close\n2025-01-06,7203,1\n2025-01-07,7203,2\n"
    message = refusal("prices", first, f"date,code,close\n2025-01-07,7203,{close}\n")
    key = {"date": pd.Timestamp("2025-01-07"), "code": "7203"}
    assert message == str(conflict_error("prices", key, (Path("a.csv"), 3), (Path("b.csv"), 2)))
    assert "a.csv, row 3 and b.csv, row 2" in message
    assert "date 2025-01-07, code 7203." in message


def test_an_empty_key_value_can_conflict(refusal):
    text = "code,name,sector33,market\n1301,A,50,prime\n1301,A,50,growth\n"
    assert "row 2 and a.csv, row 3" in refusal("securities", text)


def test_holdings_keep_their_order_and_their_twins(lines):
    report = "D2,officer,Z,5\nD2,major,A,9\nD2,officer,Z,5\n"
    assert lines("holdings", HOLDINGS + report, HOLDINGS + report + "D1,major,B,1\n") == [
        "D1,major,B,1,,,",
        "D2,officer,Z,5,,,",
        "D2,major,A,9,,,",
        "D2,officer,Z,5,,,",
    ]


@pytest.mark.parametrize(
    ("second", "places"),
    [
        ("D,major,A,9\nD,major,B,4\n", "a.csv, row 3 and b.csv, row 3"),
        ("D,major,A,9\n", "a.csv, row 3 and b.csv, row 2"),
    ],
)
def test_a_report_differs_between_files(refusal, second, places):
    assert places in refusal("holdings", HOLDINGS + "D,major,A,9\nD,major,B,5\n", HOLDINGS + second)


def test_repeated_events(lines, caplog):
    split = "7203,split,2025-01-07,,2,,\n"
    exercises = "7203,warrant_exercise,2025-01-06,9,,,\n7203,warrant_exercise,2025-01-06,5,,,\n"
    assert lines("events", EVENTS + split + exercises, EVENTS + split) == [
        "7203,warrant_exercise,2025-01-06,5,,,,,,",
        "7203,warrant_exercise,2025-01-06,9,,,,,,",
        "7203,split,2025-01-07,,2.0,,,,,",
    ]
    assert not caplog.text
    assert len(lines("events", EVENTS + split + split)) == 1
    assert "row 3 repeats" in caplog.text


def test_two_files_must_agree_on_an_event(lines, refusal, caplog):
    offering = EVENTS + "7203,public_offering,2025-01-06,{},,,\n"
    error = refusal("events", offering.format(20), offering.format(21))
    assert "conflict" in error
    assert "code 7203, type public_offering" in error
    both = offering.format(20) + "7203,public_offering,2025-01-06,21,,,\n"
    assert len(lines("events", offering.format(20), both)) == 2
    assert not caplog.text

    notice = "code,type,date,shares,announced_on\n7203,public_offering,{},20,2024-12-20\n"
    lines("events", notice.format("2025-01-06"), notice.format("2025-01-07"))
    assert "differ only in detail" in caplog.text


def test_event_values_and_counts(read):
    events = read(
        "events",
        EVENTS
        + "1301,Listing,2025-01-06,,,東証プライム,\n1302,sector change,2025-01-06,,,銀行業,\n"
        "1303,merger,2025-01-06,0,,,13040\n",
    )
    assert events["value"].tolist()[:2] == ["prime", "7050"]
    assert events.loc[2, ["shares", "related_code"]].tolist() == [0, "1304"]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("7203,splitt,2025-01-06,,2,,", "Did you mean 'split'?"),
        ("7203,split,2025-01-06,,,,", "column ratio: is empty"),
        ("7203,public_offering,2025-01-06,-5,,,", "is negative"),
        ("7203,other_adjustment,2025-01-06,0,,,", "is 0"),
        ("7203,merger,2025-01-06,5,,,72030", "own code"),
        ("7203,listing,2025-01-06,,,nagoya,", "'nagoya' is not known"),
        ("7203,sector_change,2025-01-06,,,その他,", "is no sector"),
        ("7203,split,2025-01-06,,2,,\n7203,split,2025-01-06,,3,,", "row 2 and a.csv, row 3"),
    ],
)
def test_bad_events(refusal, rows, cause):
    assert cause in refusal("events", f"{EVENTS}{rows}\n")


def test_cell_and_row_problems_come_together(refusal):
    text = "code,ex_date,estimated,actual\n1301,2025-03-28,,5\n1302,2025-03-28,,\n1303,soon,1,\n"
    _, undated, no_amount, no_date = refusal("dividends", text).splitlines()
    assert "row 2, column announced_on" in undated
    assert "row 3: has no amount" in no_amount
    assert "row 4, column ex_date" in no_date


def test_a_report_filed_before_its_year_end(refusal):
    text = "doc_id,code,name,period_end,filed_on,issued_shares\nD,1301,A,2025-03-31,2025-03-30,9\n"
    assert "is before period_end" in refusal("reports", text)


def weights(values):
    rows = (f"2025-01-06,{1000 + n},{value}\n" for n, value in enumerate(values))
    return "date,code,weight\n" + "".join(rows)


@pytest.mark.parametrize(
    "values", [[0.5, 0.3, 0.2], [0.5, 0.5, 0], ["33.3333%"] * 3, ["0.5%"] * 200]
)
def test_usable_weights(read, values):
    assert len(read("published_weights", weights(values))) == len(values)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([0.5, 0.3], "truncated"),
        ([0.512345, 0.623456], "not 100%"),
        ([50, 30, 20], "without its % sign"),
        ([0.5] * 200, "without a % sign"),
        (["49.87%", "49.88%"] + ["0.00%"] * 100, "too coarse"),
        (["49.87%", "50.13%"] + ["0.00%"] * 100, "too coarse"),
    ],
)
def test_unusable_weights(refusal, values, cause):
    assert cause in refusal("published_weights", weights(values))
