"""Warnings and notes in Japanese. Each line of a message is matched by itself."""

import re

# A pattern for the whole English line, and its Japanese. Lists of codes and dates pass through.
JAPANESE = {
    # What qualifies a forecast, or total return.
    r"JPX announced this review on (\S+)\. Its values in (.*) are used, .*": (
        r"JPXは\1にこの見直しを公表しました。\2 の公表値を使い、「JPX 公表値」欄に示しています。"
    ),
    r"JPX announced this review on (\S+)\. The data have none .*": (
        r"JPXは\1にこの見直しを公表しましたが、その公表値はデータにありません。"
    ),
    r"No prices or baskets were known .*": "この日の時点では株価もPCFもありません。",
    r"No FFW is official\. .* dated (\S+)\.": (
        r"浮動株比率の公表値がありません。JPXの値を\1付で published_ffw に入れてください。"
    ),
    r"Companies due with no announced FFW, .*: (\S+)\.": (
        r"見直し対象のうち\1銘柄は公表値がなく、推計値のままです。"
    ),
    r"Companies due with no report yet: (\S+)\. .*": (
        r"見直し対象のうち\1銘柄は有価証券報告書が未入手のため、据え置いています。"
    ),
    r"The announced FFWs of (.*) give no trade, .*": (
        r"変更前の公表値が不明なため、次の銘柄の売買は算出していません：\1。"
        "変更前の値も published_ffw に入れてください。"
    ),
    r"JPX's values for (\S+) in (.*) are left out\. .* on (\S+) until .*": (
        r"\2 にある\1付の公表値は使っていません。使うのは\3の公表から実施までの間だけです。"
    ),
    r"The weights after the review are from the baskets of (\S+)\.": (
        r"見直し後のウエイトは\1付のPCFによります。"
    ),
    r"The trades leave out (.*), for lack of .*": (
        r"株価・株式数・浮動株比率のいずれかがなく、売買に含めていない銘柄があります：\1。"
    ),
    r"Prices to (\S+) stand in .*": r"JPXの判定期間の終了前のため、\1までの株価で代用しています。",
    r"(\S+) of (\S+) listed stocks could be valued, with (\S+) of .*": (
        r"上場\2銘柄のうち\1銘柄（TOPIXのウエイトの\3）を評価できました。"
    ),
    r"The selection is left out.*": (
        "定期入替を含まないため、回転率は大幅に過小の可能性があります。"
        "市場全体の株価・売買代金と株式数が必要です。"
    ),
    r"(\S+) candidates have no report, and get an FFW of (\S+)\.": (
        r"候補\1銘柄は有価証券報告書がないため、浮動株比率を\2としています。"
    ),
    r"Stocks with no recent report: (\S+)\. .*": r"\1銘柄は直近の有報がなく、予測していません。",
    r"Total return has no dividends, .*": "配当データがなく、配当込みも配当なしと同じ動きです。",
    r"Total return has no dividends for (\S+) of TOPIX's stocks \((\S+) .*": (
        r"TOPIXの\1銘柄（ウエイトの\2）に配当データがなく、配当込み指数は過小の可能性があります。"
    ),
    r"Total return was published to (\S+) without .*: (topix .*)": (
        r"\1までの配当込み指数は決算短信の配当を含みません。再計算するには：\2"
    ),
    r"There are no annual reports, so it is unknown .*": (
        "有価証券報告書がないため、見直しの対象銘柄と浮動株比率の変更は不明です。"
        "EDINET_API_KEY（無料）を設定し、topix fetch を実行してください。"
    ),
    r"Stocks are ranked by float market value from the baskets alone\. .*": (
        "順位はETFのPCFから求めた浮動株時価総額のみによります。売買代金回転率とTOPIX外の銘柄は"
        "不明で、実際の97%の水準はこれより低いとみられます。調整係数の適用銘柄は25%過小になります。"
    ),
    r"The (\S+) stocks in transition are inferred .*": (
        r"移行措置の対象\1銘柄は指数用株式数からの推定です。"
        "JPXの一覧は transition_list で指定します。"
    ),
    # Levels.
    r"TOPIX was corrected to JPX's close on (.*)\. Its level is right.*": (
        r"TOPIXを公表終値に補正しました：\1。指数値は正しいものの、その銘柄のウエイトと他の指数には"
        "誤差がありえます。コーポレートアクションは events に、正しい終値は prices に追加し、"
        "その日から再計算してください。"
    ),
    r"Levels are more than (\S+) bp from the official ones: (.*)\. See .*": (
        r"指数値と公表値の差が\1 bpを超えています：\2。topix reconcile で確認してください。"
    ),
    r"Weights were more than (\S+) bp from JPX's on (\S+): (.*)\. See .*": (
        r"\2のウエイトとJPXの差が\1 bpを超えています：\3。topix reconcile で確認してください。"
    ),
    r"There is neither a basket nor a price for (.*)\. The index has no level.*": (
        r"\1はPCFも株価もないため指数値がありません。次の終値から算出を続けます。"
    ),
    r"No trade in the (\d+) business days to (\S+), so the last price is used: (.*)\. If one.*": (
        r"\2までの\1営業日に約定がなく、直近の株価を使っています：\3。"
        "上場廃止であれば events に delisting を追加してください。"
    ),
    r"These price moves look like a split that `events` lacks or misdates: (.*)\.": (
        r"株式分割とみられる値動きですが、events にないか日付が違います：\1。"
    ),
    # Baskets and filings.
    r"The basket of fund (\S+) for (\S+) (.*)\. Another fund stands in\. .*": (
        r"ETF \1の\2のPCFは使えないため、別のETFで代用しています（\3）。"
        "再取得するか、ファイルを削除してください。"
    ),
    r"(\S+) is an ex-dividend day, but no fund has a basket .*`(topix fetch .*)`.*": (
        r"\1は配当落ち日ですが、前後のPCFがそろわず配当が不明です。配当込み指数に含まれていません。"
        r"\2 で取得し、その日から再計算してください。"
    ),
    r"No basket [^:]*: (.*)\. If a file is wrong, .*": (
        r"どのPCFにも使える行がなく、直近の値を使っています：\1。"
        "ファイルの誤りであれば再取得か修正をしてください。PCFに3回続けてなければ除外します。"
    ),
    r"The funds have disagreed on these stocks for three baskets: (.*)\. The other .*": (
        r"ETF間で3回続けて食い違う銘柄があり、もう一方の値を使っています：\1。"
        "両方のファイルを確認し、誤りを修正してください。"
    ),
    r"Filings set aside, and listed in filing_notes: (.*)\.": (
        r"使えなかった開示書類があります（filing_notes を参照）：\1。"
    ),
    # Other indices.
    r"(\S+) has no level from (\S+), as (\S+) of its (\S+) .*": (
        r"\1は\4銘柄のうち\3銘柄を評価できないため、\2から指数値がありません。評価できる日に自動で"
        r"再開します。その間を埋めるには株価や株式数を追加し、\2から再計算してください。"
    ),
    r"(\S+) is not calculated: (\S+) of its (\S+) members lack .*": (
        r"\1は\3銘柄のうち\2銘柄に株価・業種・株式数・浮動株比率のいずれかがなく、算出していません。"
    ),
    r"(\S+) leaves out (\S+) stock[^:]*: ([^.]*)\..*": (
        r"\1は評価できない\2銘柄を除いています：\3。"
        "業種は securities、株価は prices、株式数は shares に追加してください。"
    ),
    r"The size indices still run on the classes of (\S+), though JPX reviewed them on (\S+)\. .*": (
        r"規模別指数は\2の定期見直し後も\1時点の規模区分で算出しています。新しい区分は数日後の"
        "上場銘柄一覧に載ります。topix fetch jpx を実行してください。"
    ),
    # Membership and factors.
    r"The transition step of (.*) is for (\S+) inferred stocks\. For (\S+) of them .*": (
        r"\1の段階的ウエイト低減の対象\2銘柄は推定です（うち\3銘柄は規模のみによる推定）。"
        "JPXの一覧を transition_list に入れてください。"
    ),
    r"The transition step of (.*) is missing, .*": (
        r"対象銘柄が不明なため、\1の段階的ウエイト低減を反映していません。"
        "JPXの一覧を transition_list に入れてください。"
    ),
    r"No selection is made on the figures of (\S+): .*": (
        r"株価・売買代金・株式数・浮動株比率が足りず、\1基準の定期入替を判定していません。"
        "これらのデータか transition_list を追加してください。"
    ),
    r"The selection on the figures of (\S+) leaves (\S+) stocks as they are, .*?: (.*)\.": (
        r"\1基準の定期入替で、データの足りない\2銘柄は据え置いています：\3。"
    ),
    r"No liquidity-factor list is known for April (\d+), .*": (
        r"\1年4月の調整係数の適用銘柄が不明です。JPXの一覧を liquidity_list に入れてください。"
    ),
    r"These constituents are removed, as the listed issues no longer have them: (.*)\. A .*": (
        r"上場銘柄一覧にないため除外しました：\1。正確な日付は events の delisting で指定できます。"
    ),
    r"These (?:counts|events) wait for the next weights file or basket, .*?: (.*)\.": (
        r"次のウエイトファイルかPCFまで、反映を保留している変更があります：\1。"
    ),
    r"(\S+) stocks in the weights of (\S+), with (\S+) of the index, have no price .*?: (.*)\.": (
        r"\2のウエイトのうち\1銘柄（\3）に株価がありません。株価が得られ次第、算入します：\4。"
    ),
    # Published history.
    r"(\S+) changed for days already published, and history is left as it was:": (
        r"公表済みの日について \1 が変わりました。過去の値はそのままです："
    ),
    r"To recompute it: (.*)": r"再計算するには：\1",
    r"(\S+): the file for (.*) came after the index had passed over that day\. .*?: (.*)": (
        r"\2の \1 が、その日を飛ばして算出した後に届きました。指数値を補うには：\3"
    ),
    r"An earlier release published (.*) from prices that were net .*?: (topix .*)": (
        r"以前の版は\1を配当落ち後の価格で算出したため、指数値が過小です。訂正するには：\2"
    ),
    # The likely causes of a gap in weight.
    "JPX has added it, and we have not": "JPXは追加済み、本算出は未追加",
    "JPX has removed it, and we have not": "JPXは除外済み、本算出は未除外",
    "the liquidity factor": "調整係数",
    "a split that we lack or misdate": "株式分割の欠落か日付の違い",
    r"FFW: ours is (\S+), and JPX's seems to be (\S+)": r"浮動株比率：本算出は\1、JPXは推定\2",
    "the cap-adjustment ratio": "キャップ調整係数",
    "the transition factor": "移行係数",
    "a change in listed shares": "上場株式数の変更",
    "a change in FFW, listed shares or transition factor": "浮動株比率・株式数・移行係数の変更",
}
# The words inside the lists of stocks and days.
PHRASES = {
    r"\(likely stock: (\w+)\)": r"（推定銘柄 \1）",
    r"\(no sector on (\S+)\)": r"（\1から業種不明）",
    r"\(no price on (\S+)\)": r"（\1から株価なし）",
    r"\(no listed shares on (\S+)\)": r"（\1から株式数不明）",
    r"\(no FFW on (\S+)\)": r"（\1から浮動株比率不明）",
    "`": "",
    r" and (\S+) more": r" ほか\1件",
    r" (?:by|on) (?=[+\d-])": " ",
}


def translated(message: str | None, language: str) -> str:
    """The message in that language. A line that has no Japanese stays in English."""
    message = str(message or "")
    if language != "ja":
        return message or ""
    return "\n".join(map(_line_in_japanese, (message or "").split("\n")))


def _line_in_japanese(line: str) -> str:
    for pattern, japanese in JAPANESE.items():
        if found := re.fullmatch(pattern, line):
            line = found.expand(japanese)
            for phrase, replacement in PHRASES.items():
                line = re.sub(phrase, replacement, line)
            break
    return line
