"""Rows read: code, ex_date, estimated, previous, actual, announced_on."""

from hypothesis import given, settings
from hypothesis import strategies as st

from topix_pipeline.sources.inputs import read_input

NEW, CORRECTED, DELETED = 1, 2, 3
DECIDED, FORECAST = 1, 2
EX = "2024-03-28"


def notices(*rows):
    header = "Code,RefNo,PubDate,CARefNo,StatCode,FRCode,DivRate,ExDate\n"
    return header + "".join(f"10010,{r[1]}{r[0]},{','.join(map(str, r))}\n" for r in rows)


FIRST = ("2023-05-10", "A", NEW, FORECAST, 10, EX)


def test_the_estimate_is_the_last_word_before_the_ex_date(lines):
    later = notices(
        ("2024-03-27", "A", CORRECTED, FORECAST, 12, EX), (EX, "A", CORRECTED, FORECAST, 99, EX)
    )
    assert lines("dividends", later, notices(FIRST), later) == ["1001,2024-03-28,12.0,,,,"]


def test_decision_correction_and_deletion(lines):
    text = notices(
        FIRST,
        ("2024-05-10", "B", NEW, DECIDED, 11, EX),
        ("2024-05-20", "B", CORRECTED, DECIDED, 13, EX),
        ("2024-06-03", "B", DELETED, "", "", ""),
    )
    assert lines("dividends", text) == [
        "1001,2024-03-28,10.0,,,,",
        "1001,2024-03-28,10.0,,11.0,2024-05-10,",
        "1001,2024-03-28,10.0,,13.0,2024-05-20,",
        "1001,2024-03-28,10.0,,0.0,2024-06-03,",
    ]


def test_deleting_the_forecast_leaves_the_decision(read):
    text = notices(
        FIRST,
        ("2024-05-10", "B", NEW, DECIDED, 11, EX),
        ("2024-05-20", "A", DELETED, FORECAST, 10, EX),
    )
    assert read("dividends", text)["actual"].dropna().unique().tolist() == [11]


def test_deleted_before_the_ex_date(lines):
    assert lines("dividends", notices(FIRST, ("2024-02-01", "A", DELETED, FORECAST, 10, EX))) == []


def test_a_moved_ex_date(lines):
    early, late = (
        notices(FIRST, (day, "A", CORRECTED, FORECAST, 10, "2024-04-26"))
        for day in ("2024-03-01", "2024-04-01")
    )
    assert lines("dividends", early) == ["1001,2024-04-26,10.0,,,,"]
    assert lines("dividends", late) == [
        "1001,2024-03-28,10.0,,,,",
        "1001,2024-03-28,10.0,,0.0,2024-04-01,",
        "1001,2024-04-26,10.0,,,,",
    ]


def test_previous_is_last_years_term_as_known_then(lines):
    text = notices(
        FIRST,
        ("2024-05-10", "B", NEW, DECIDED, 11, EX),
        ("2024-05-10", "C", NEW, FORECAST, 50, "2024-09-27"),
        ("2024-05-10", "D", NEW, FORECAST, "-", "2025-03-28"),
        ("2025-04-01", "B", CORRECTED, DECIDED, 77, EX),
    )
    assert lines("dividends", text)[-1] == "1001,2025-03-28,,11.0,,,2024-03-28"


def test_a_dividend_first_heard_of_late_has_no_estimate(lines):
    text = notices(FIRST, ("2025-05-09", "B", NEW, DECIDED, 11, "2025-03-28"))
    assert lines("dividends", text)[-1] == "1001,2025-03-28,,,11.0,2025-05-09,"


DAYS = ["2023-02-01", "2023-05-10", "2024-02-01", EX, "2024-04-10", "2024-05-10"]
NOTICE = st.tuples(
    *map(st.sampled_from, (DAYS, "AB", (1, 2, 3), (1, 2), (5, 7, "-"))),
    st.sampled_from(["2023-03-30", EX, "2024-04-26", ""]),
)


@settings(max_examples=20)
@given(st.lists(NOTICE, min_size=3, max_size=8, unique_by=lambda row: row[:2]))
def test_later_notices_never_change_a_past_estimate(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("notices") / "dividends.csv"

    def past(rows):
        path.write_text(notices(*rows))
        found = read_input("dividends", [path]).set_index("ex_date")[["estimated", "previous"]]
        return set(found[found.index <= EX].dropna(how="all").to_csv().splitlines())

    assert past(rows) == past([row for row in rows if row[0] < EX])
