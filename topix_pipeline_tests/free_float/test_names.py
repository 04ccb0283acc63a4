import pytest

from topix_pipeline.free_float import names


@pytest.mark.parametrize(
    ("name", "holder_class"),
    [
        ("架空マスタートラスト信託銀行株式会社（信託口）", "master_trust"),
        ("架空信託銀行㈱（信託口４）", "master_trust"),
        ("架空マスタートラスト信託銀行株式会社（役員報酬ＢＩＰ信託口・70000口）", "employee_trust"),
        ("株式会社架空カストディ銀行（信託Ｅ口）", "employee_trust"),
        ("架空信託銀行 退職給付信託 架空工業口", "retirement_trust"),
        ("架空信託銀行株式会社 有価証券管理信託0700000", "managed_trust"),
        ("STATE STREET BANK 500000（常任代理人　架空証券株式会社）", "global_custodian"),
        ("ステート　ストリート　バンク　500000", "global_custodian"),
        ("架空ファンド（常任代理人 シティバンク東京支店）", "fund"),
        ("SOME BANK AS DEPOSITARY BANK FOR DR HOLDERS", "depositary"),
        ("架空証券金融株式会社", "securities_finance"),
        ("架空證券株式会社", "broker"),
        ("MSIP CLIENT ACCOUNT", "securities_account"),
        ("エムエスアイピ－ クライアント アカウント", "securities_account"),
        ("架空証券株式会社 BNYM", "securities_account"),
        ("CGML PB ACCOUNT 7", "prime_broker"),
        ("ノムラ ピービー ノミニーズ 7", "prime_broker"),
        ("ジエーピー モルガン バンク 300000", "global_custodian"),
        ("ビ－エヌワイエム アカウント 7", "global_custodian"),
        ("ザ・バンク・オブ・ニユーヨーク 100000", "global_custodian"),
        ("DEUTSCHE BANK TRUST COMPANY AMERICAS（常任代理人 架空銀行）", "depositary"),
        ("KAKUU TRUST COMPANY", "global_custodian"),
        ("カクウ トラスト カンパニー", "global_custodian"),
        ("ナッツ クムコ", "depositary"),
        ("架空バンク アズ ディポジタリー バンク", "depositary"),
        ("KAKUU VALUE PORTFOLIO（シティバンク東京支店）", "portfolio_fund"),
        ("架空信託銀行株式会社（投信口）", "investment_trust"),
        ("株式会社マンチェスター", "company"),
        ("有限会社メロン", "company"),
        ("架空生命保険相互会社", "insurer"),
        ("架空工業従業員持株会", "employee_association"),
        ("架空工業取引先持株会", "holding_association"),
        ("財務大臣", "government"),
        ("GOVERNMENT OF RURITANIA", "sovereign_fund"),
        ("有限会社山田", "company"),
        ("山田　太郎", "individual"),
    ],
)
def test_holder_classes(name, holder_class):
    assert names.holder_class(name) == holder_class


@pytest.mark.parametrize(
    "spelling",
    [
        "㈱髙架フィルムホールディングス",
        "高架フイルムＨＤ（株）（注）３",
        "株式会社 高架フィルムホールディングス※1",
        "高架フィルムホールディングス㈱（旧 高架㈱）",
    ],
)
def test_spellings_of_one_issuer_match(spelling):
    assert names.key(spelling) == names.key("高架フィルムホールディングス株式会社")


def test_preferred_shares_are_not_the_issuer():
    assert names.key("㈱架空 第１種優先株式") != names.key("株式会社架空")
    assert names.loose_key("㈱架空（第１種優先株式）") != names.loose_key("株式会社架空")


@pytest.mark.parametrize(
    ("form", "one", "other"),
    [
        (names.key, "株式會社架空會舘", "架空会館"),
        (names.key, "カ゛ ク ウ 鐡工", "ガクウ鉄工"),
        (names.loose_key, "ケイ　ケー　ユー　ホールディングス㈱", "ＫＫＵホールディングス"),
        (names.loose_key, "架空セキュリティ㈱（架空共栄会）", "架空セキュリティー"),
        (names.loose_key, "架空瓦斯", "架空ガス"),
    ],
)
def test_old_and_spaced_spellings_match(form, one, other):
    assert form(one) == form(other)
