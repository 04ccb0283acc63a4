"""The canonical layout: a contract's own column names, or their usual Japanese ones."""

from topix_pipeline.contracts.table import Contract
from topix_pipeline.sources.formats.format import Format

USUAL_HEADERS = {
    "date": ("日付", "年月日", "基準日", "取引日"),
    "time": ("時刻", "timestamp"),
    "code": ("銘柄コード", "証券コード", "コード", "ticker"),
    "name": ("銘柄名", "会社名", "名称", "企業名", "提出者名", "氏名又は名称", "株主名"),
    "sector33": ("33業種コード", "33業種区分", "33業種", "業種コード", "業種", "sector"),
    "market": ("市場区分", "市場"),
    "size": ("規模区分", "規模"),
    "is_financial_holding": ("金融持株会社",),
    "listed_shares": ("上場株式数", "指数用上場株式数"),
    "close": ("終値",),
    "quote": ("気配値", "特別気配"),
    "base_price": ("基準値段",),
    "traded_value": ("売買代金",),
    "adj_factor": ("調整係数",),
    "doc_id": ("書類管理番号",),
    "period_end": ("決算日", "決算期末", "事業年度末", "期末日"),
    "filed_on": ("提出日",),
    "issued_shares": ("発行済株式数", "発行済株式総数"),
    "kind": ("区分", "種別", "種類"),
    "type": ("種別", "種類", "イベント"),
    "shares": ("株式数", "株数", "所有株式数"),
    "ratio": ("比率", "割合", "持株比率", "分割比率"),
    "price": ("価格", "払込金額"),
    "ffw": ("浮動株比率",),
    "related_code": ("関連銘柄コード",),
    "announced_on": ("公表日", "発表日", "開示日"),
    "ex_date": ("権利落ち日", "権利落日", "配当落ち日", "配当落日"),
    "estimated": ("予想配当", "予想配当金"),
    "previous": ("前期配当", "前期配当金"),
    "actual": ("実績配当", "実績配当金", "確定配当"),
    "weight": ("ウエイト", "構成比", "構成比率"),
    "index_id": ("指数",),
    "tradable_value": ("流通株式時価総額",),
    "cap_ratio": ("キャップ調整係数",),
}


def canonical(contract: Contract) -> Format:
    """The format whose columns are the contract's own."""
    return Format(contract, {})
