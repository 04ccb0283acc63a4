import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_input

CODE_LIST = (
    "ダウンロード実行日,2025年01月06日現在\nＥＤＩＮＥＴコード,上場区分,提出者名,証券コード\n"
    "E1,上場,架空株式会社,10010\nE2,非上場,旧株式会社,10020\nE3,上場,無番株式会社,\n"
)


def test_jpx_weights_with_the_flag(lines):
    text = (
        "日付,銘柄名,コード,業種,TOPIXに占める個別銘柄のウェイト,ニューインデックス区分,調整係数対象銘柄\n"
        "20250106,甲,1001,鉱業,60.0001%,TOPIX Core30,\n"
        "20250106,乙,1002,化学,39.9999%,TOPIX Small 2,○\n,,,,,,\n架空の注記,,,,,,\n"
    )
    assert lines("published_weights", text.encode("cp932")) == [
        "2025-01-06,1001,0.600001,甲,1050,core30,False",
        "2025-01-06,1002,0.399999,乙,3200,small2,True",
    ]


def test_jpx_english_weights(lines):
    text = "Date,Issue,Code,Sector,Component Weight (TOPIX)\n20250106,A,1001,Pulp & Paper,100%\n"
    assert lines("published_weights", text) == ["2025-01-06,1001,1.0,A,3150,,"]


def test_jpx_listed_issues(lines):
    text = (
        "日付,コード,銘柄名,市場・商品区分,33業種コード,規模区分\n20250105,1001,甲,PRO Market,-,-\n"
    )
    assert lines("securities", text) == ["1001,甲,,other,2025-01-05,,,True"]


def test_jquants_master(lines):
    text = (
        "Date,Code,CoName,S33,ScaleCat,Mkt,ProdCat\n"
        "2025-01-06,10010,甲,0050,TOPIX Mid400,0111,011\n2025-01-06,10020,乙,9050,-,112,021\n"
    )
    assert lines("securities", text) == [
        "1001,甲,0050,prime,2025-01-06,mid400,,True",
        "1002,乙,9050,other,2025-01-06,,,True",
    ]


@pytest.mark.parametrize(
    "names", ["AdjC,C,Va,AdjFactor", "AdjustmentClose,Close,TurnoverValue,AdjustmentFactor"]
)
def test_jquants_bars(lines, caplog, names):
    text = f"Date,Code,{names}\n2025-01-06,10010,50,100,7,0.5\n"
    assert lines("prices", text) == ["2025-01-06,1001,100.0,,,7.0,0.5"]
    assert not caplog.text


def test_jquants_index_bars(read, caplog):
    codes = ("0", "0028", "0050", "0060", "0085", "0090", "0075")
    text = "Date,Code,C\n" + "".join(f"2025-01-06,{c},{n + 1}\n" for n, c in enumerate(codes))
    assert read("published_levels", text).sort_values("close")["index_id"].tolist() == [
        *("topix", "topix_core30", "sector33_3700", "sector33_9050", "topix17_06", "topix17_17")
    ]
    assert "0075" in caplog.text


def test_jquants_total_return_bars(read):
    codes = ("6000", "6095", "602F", "6060", "7001", "002F", "0091")
    text = "Date,Code,C\n" + "".join(f"2025-01-06,{c},{n + 1}\n" for n, c in enumerate(codes))
    rows = read("published_levels", text).sort_values("close")
    assert (rows["index_id"] + " " + rows["variant"]).tolist() == [
        *("topix total_return", "topix net_total_return", "topix_small500 total_return"),
        *("sector33_9050 total_return", "standard_market total_return"),
        *("topix_small500 price", "jasdaq price"),
    ]


def test_levels_default_to_topix_price(lines):
    both = ("Date,O,C\n2025-01-06,1,2\n", "date,close,variant\n2025-01-06,3,total return\n")
    assert lines("published_levels", *both) == [
        "2025-01-06,2.0,topix,price",
        "2025-01-06,3.0,topix,total_return",
    ]


def test_the_code_list_gives_only_names(lines):
    assert lines("securities", CODE_LIST) == ["1001,架空株式会社,,other,1993-01-01,,,"]
    assert lines("securities", CODE_LIST, "code,name,sector33,market\n1001,架空,50,prime\n") == [
        "1001,架空,0050,prime,,,,",
        "1001,架空株式会社,,other,1993-01-01,,,",
    ]


@pytest.mark.real
def test_the_real_market_folder(real, caplog):
    found = {name: read_input(name, paths) for name, paths in find_inputs(real / "market").items()}
    counts = {name: len(found[name]) for name in ("published_weights", "shares", "events")}
    assert counts == {"published_weights": 1664, "shares": 1630, "events": 17}
    assert not caplog.text


@pytest.mark.real
@pytest.mark.parametrize(
    ("name", "file", "count"),
    [
        ("securities", "Edinetcode.zip", 3884),
        ("securities", "data_j_20211230.xls", 4170),
        ("securities", "v2_master_sample.csv", 1),
        ("published_weights", "TOPIX_weight_jp_20200331.xlsx", 2164),
        ("published_weights", "topixweight_e_20241031.csv", 2128),
        ("published_levels", "v2_topix_sample.csv", 4),
        ("dividends", "v2_dividend_sample.csv", 5),
    ],
)
def test_real_formats(real, name, file, count):
    assert len(read_input(name, [real / "formats" / file])) == count


@pytest.mark.real
@pytest.mark.parametrize(
    ("name", "file", "defect"),
    [
        ("published_weights", "topixweight_j_20240430_resaved.csv", "too coarse"),
        ("prices", "bars_day_2026-01-05.parquet", r"^(.* conflict: .*\n?){5}$"),
    ],
)
def test_real_defects(real, name, file, defect):
    with pytest.raises(InputError, match=defect):
        read_input(name, [real / "formats" / file])
