import json

import pytest

from topix_pipeline.api import Topix, TopixError


def test_a_weight_is_traced_from_its_filing(reviewed, topix):
    text = topix("explain", "1001", "--date", "2025-09-01", "--out", reviewed.out).stdout
    for line in (
        "Report A24: year to 2024-03-31",
        "free float: global custodian",
        "1 − 400,000 ÷ 1,000,000 = 0.60000, rounded up to 0.60",
        "600,000: 1,000,000 listed × 0.6 × 1 × 1",
        "40.0000% of topix",
    ):
        assert line in text


@pytest.mark.parametrize("wanted", ["1003", "10030", "1003.T", "abc", "銀行"])
def test_a_stock_is_found_by_code_or_part_of_its_name(reviewed, wanted):
    assert Topix(reviewed.out).explain(wanted)["code"] == "1003"


@pytest.mark.parametrize(
    ("wanted", "day", "message"),
    [
        ("架空", None, "could be 1001"),
        ("'; DROP TABLE prices", None, "No stock has"),
        ("1001", "2026-01-05", "calculated from 2025-09-01 to 2025-09-30"),
        ("1001", "soon", "is not a date"),
    ],
)
def test_a_question_with_no_one_answer_is_refused(reviewed, wanted, day, message):
    with pytest.raises(TopixError, match=message):
        Topix(reviewed.out).explain(wanted, day)


def test_a_days_move_by_stock_and_sector(reviewed, topix):
    answer = json.loads(
        topix("explain", "--date", "2025-09-02", "--json", "--out", reviewed.out).stdout
    )
    # 40% of the index rose by 10%.
    assert [row["points"] for row in answer["stocks"]] == pytest.approx([40, 0, 0])
    assert [(row["sector33"], round(row["points"])) for row in answer["sectors"]] == [
        ("3650", 40),
        ("7050", 0),
    ]


def test_an_adjustment_is_listed_and_is_no_move(reviewed):
    answer = Topix(reviewed.out).explain_day("2025-09-10")
    assert answer["adjustments"][["code", "reason", "amount"]].to_numpy().tolist() == [
        ["1003", "demerger", 500_000 * 100]
    ]
    assert answer["stocks"]["points"].abs().sum() == 0


@pytest.mark.parametrize("day", ["2022-10-31", "2026-10-30", "2027-03-30"])
def test_the_points_add_up_to_the_move_on_busy_days(demo, day):
    answer = Topix(demo.out).explain_day(day)
    assert answer["stocks"]["points"].sum() == pytest.approx(answer["levels"]["points"][0])


def test_tables_come_as_frames(reviewed):
    rows = Topix(reviewed.out).table("constituent_weights", index="topix", last="2025-09-01")
    assert dict(zip(rows["code"], rows["weight"], strict=True)) == pytest.approx(
        {"1001": 6 / 15, "1002": 4 / 15, "1003": 5 / 15}
    )


def test_weights_in_jpxs_layout(reviewed, topix, tmp_path):
    file = tmp_path / "weights.csv"
    topix("export", "constituent_weights", "--jpx-layout", "--out", reviewed.out, "-o", file)
    assert file.read_text("cp932").splitlines()[:2] == [
        "日付,銘柄名,コード,業種,TOPIXに占める個別銘柄のウエイト,ニューインデックス区分",
        "20250930,架空電機,1001,電気機器,30.0000%,",
    ]
