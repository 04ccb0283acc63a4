"""The report's terms in English and Japanese, with JPX's own where it has one."""

from topix_pipeline.rules.classification import SECTORS
from topix_pipeline.rules.parameters import rule_file

LANGUAGES = ("en", "ja")
TERMS = {
    **{code: (sector.name, sector.japanese) for code, sector in SECTORS.items()},
    "unknown": ("Unknown", "不明"),
    "price": ("Price", "配当なし"),
    "total_return": ("Total return", "配当込み"),
    "net_total_return": ("Net total return", "税引後配当込み"),
    # The parts of a change.
    "addition": ("Addition", "追加"),
    "deletion": ("Deletion", "除外"),
    "listed_shares": ("Shares", "上場株式数"),
    "base_ffw": ("FFW", "浮動株比率"),
    "liquidity_factor": ("Liquidity factor", "調整係数"),
    "cap_ratio": ("Cap ratio", "キャップ調整係数"),
    "transition_factor": ("Transition factor", "移行係数"),
    "other": ("Other change in index shares", "その他の指数用株式数の変更"),
    "dilution": ("Other stocks' changes", "他銘柄の影響"),
    # Reasons and events.
    "review": ("Periodic selection", "定期入替"),
    "ffw_review": ("FFW review", "浮動株比率の定期見直し"),
    "ffw_change": ("Extraordinary FFW review", "浮動株比率の臨時見直し"),
    "extraordinary_review": ("Extraordinary FFW review", "浮動株比率の臨時見直し"),
    "predecessor": ("Predecessor's FFW", "旧会社の浮動株比率の引継ぎ"),
    "opening": ("First day", "算出開始"),
    "not_valued": ("Cannot be valued", "データ不足で評価不能"),
    "discontinued": ("The index ended", "算出終了"),
    "dividend": ("Dividend", "配当"),
    "dividend_minor_adjustment": ("Dividend correction", "配当の微調整"),
    "ftse_review": ("FTSE float review", "FTSE浮動株の見直し"),
    "strategic_holdings": ("Strategic holdings excluded", "政策保有株の除外"),
    "share_change": ("Share change", "株式数の変更"),
    "removal": ("Deletion", "除外"),
    "technical_listing": ("Technical listing", "テクニカル上場"),
    "cap": ("Weight cap", "ウエイト上限"),
    "transition": ("Transition step", "段階的ウエイト低減"),
    "rebalance": ("Rebalance", "リバランス"),
    "official_close": ("Correction to the official close", "公表終値への補正"),
    "spin_off": ("Spin-off", "スピンオフ"),
    "method_change": ("Change of method in a new release", "算出方法の変更"),
    "late_input": ("Input that came late", "遅れて届いたデータ"),
    "first_price": ("First price in our data", "株価データの開始"),
    "no_longer_listed": ("No longer listed", "上場銘柄一覧から削除"),
    "split": ("Split or consolidation", "株式分割・併合"),
    "public_offering": ("Public offering", "公募増資"),
    "third_party_allotment": ("Third-party allotment", "第三者割当増資"),
    "shareholder_allotment": ("Allotment to shareholders", "株主割当増資"),
    "rights_offering": ("Rights offering", "ライツ・オファリング"),
    "warrant_exercise": ("Warrant exercise", "新株予約権の行使"),
    "preferred_conversion": ("Preferred conversion", "優先株式の転換"),
    "treasury_cancellation": ("Treasury cancellation", "自己株式の消却"),
    "merger": ("Merger", "合併・株式交換"),
    "demerger": ("Demerger", "会社分割"),
    "government_sale": ("Government sale", "政府保有株式の売出し"),
    "other_adjustment": ("Other share change", "その他の株式数の変更"),
    "tender_offer": ("Tender offer", "公開買付け"),
    "listing": ("New listing", "新規上場"),
    "new_listing": ("New listing", "新規上場"),
    "market_transfer": ("Market transfer", "市場区分の変更"),
    "delisting": ("Delisting", "上場廃止"),
    "delisting_designation": ("Designated for delisting", "整理銘柄への指定"),
    "alert_designation": ("Put on alert", "特別注意銘柄への指定"),
    "alert_lifted": ("Alert lifted", "特別注意銘柄の指定解除"),
    "sector_change": ("Sector change", "業種変更"),
    "financial_holding_start": ("Becomes a financial holding company", "金融持株会社への移行"),
    "financial_holding_end": ("No longer a financial holding company", "金融持株会社の終了"),
    "review_announced": ("FFW review is announced", "浮動株比率の定期見直し：公表"),
    "review_effective": ("FFW review takes effect", "浮動株比率の定期見直し：実施"),
    "selection_announced": ("TOPIX selection is announced", "TOPIXの定期入替：公表"),
    "selection_effective": ("TOPIX selection takes effect", "TOPIXの定期入替：実施"),
    "reevaluation_announced": ("Re-evaluation is announced", "移行措置銘柄の再評価：公表"),
    "reevaluation_effective": ("Re-evaluation takes effect", "移行措置銘柄の再評価：実施"),
    "transition_ends": ("Stocks still in transition leave", "段階的ウエイト低減の完了・除外"),
    "size_review": ("Size class review", "規模区分の定期見直し"),
    # What a forecast's turnover can lack.
    "all_ffw_changes": ("all FFW changes", "浮動株比率の変更すべて"),
    "unreported_ffw_changes": (
        "the FFW changes of companies with no report yet",
        "有価証券報告書が未入手の銘柄の浮動株比率の変更",
    ),
    "selection_additions": ("the selection's additions", "定期入替による追加"),
    # Sources, some of which are reasons too.
    "prices": ("Prices", "株価"),
    "baskets": ("ETF baskets", "ETFのPCF"),
    "published_weights": ("JPX's weights", "JPX公表のウエイト"),
    "published_levels": ("Official closes", "指数の公表終値"),
    "published_ffw": ("Official FFWs", "公表された浮動株比率"),
    "liquidity_list": ("Liquidity factor list", "調整係数の適用銘柄"),
    "securities": ("Listed issues", "上場銘柄一覧"),
    "shares": ("Share counts", "上場株式数"),
    "reports": ("Annual reports", "有価証券報告書"),
    "summaries": ("Earnings summaries", "決算短信"),
    "events": ("Corporate actions", "コーポレートアクション"),
    "dividends": ("Dividends", "配当"),
    "official_ffw": ("FFW is JPX's, given or backed out", "浮動株比率：公表値・逆算値"),
    "updated_ffw": ("FFW is estimated from an official one", "浮動株比率：公表値を起点に推計"),
    "estimated_ffw": ("FFW is estimated from reports alone", "浮動株比率：開示書類のみで推計"),
    "no_ffw": ("FFW is unknown", "浮動株比率：不明"),
    "last_price": ("No trade: an earlier price is used", "当日の約定なし（直近の株価を使用）"),
    "estimated": ("The close holds an estimated dividend", "終値に推計の配当を含む"),
    "repaired": ("Repaired", "補正"),
    "doubtful": ("Doubtful", "要確認"),
    "table_missing": ("Table missing", "表の欠落"),
    "set_aside": ("Set aside", "不使用"),
}
# The shipped indices' names, apart from the sectors'.
INDEX_NAMES = {
    "topix_ex_financials": "TOPIX Ex-Financials（金融を除く）",
    "prime_market": "東証プライム市場指数",
    "standard_market": "東証スタンダード市場指数",
    "growth_market": "東証グロース市場指数",
    "prime_market_composite": "東証プライム市場コンポジット指数",
    "ex_first_section": "旧東証市場第一部指数",
    "growth_250": "東証グロース市場250指数",
    "standard_top20": "東証スタンダード市場TOP20指数",
    "growth_core": "東証グロース市場Core指数",
    "second_section": "東証第二部株価指数",
    "topix_composite": "東証コンポジットインデックス",
    "mothers": "東証マザーズ指数",
    "mothers_core": "東証マザーズCore指数",
    **{f"sector33_{code}": f"東証業種別 {sector.japanese}" for code, sector in SECTORS.items()},
    **{
        f"topix17_{number:02}": f"TOPIX-17 {name}"
        for number, name in enumerate(
            (
                *("食品", "エネルギー資源", "建設・資材", "素材・化学", "医薬品", "自動車・輸送機"),
                *("鉄鋼・非鉄", "機械", "電機・精密", "情報通信・サービスその他", "電力・ガス"),
                *("運輸・物流", "商社・卸売", "小売", "銀行", "金融（除く銀行）", "不動産"),
            ),
            start=1,
        )
    },
}


def term(key: str | None, language: str) -> str:
    """The words for a reason, source or sector in that language."""
    key = key or "unknown"
    if key.startswith("inferred_"):
        suffix = "（PCFから推定）" if language == "ja" else " (from baskets)"
        return term(key.removeprefix("inferred_"), language) + suffix
    if key in TERMS:
        return TERMS[key][LANGUAGES.index(language)]
    return key.replace("_", " ").capitalize()


def index_name(name: str, index_id: str, language: str) -> str:
    """The index's name in that language. A name that the user gave stays as it is."""
    is_shipped = rule_file("indices.toml").get(index_id, {}).get("name") == name
    return INDEX_NAMES.get(index_id, name) if language == "ja" and is_shipped else name


def yen(amount: float, language: str) -> str:
    """An amount in the unit that a reader of that language expects, such as ¥100bn or 1,000億円."""
    if language == "ja":
        units = {1e12: "{}兆円", 1e8: "{}億円", 1e4: "{}万円", 1: "{}円"}
    else:
        units = {1e12: "¥{}tn", 1e9: "¥{}bn", 1e6: "¥{}m", 1: "¥{}"}
    unit = next((size for size in units if abs(amount) >= size), 1)
    return units[unit].format(f"{amount / unit:,.1f}".removesuffix(".0"))
