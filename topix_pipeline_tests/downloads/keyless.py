"""JPX, ICE and IHS Markit on loopback: fictional data in the published formats."""

import io
import re
import zipfile
from datetime import datetime

import pandas as pd
import xlsxwriter

from topix_pipeline.rules import calendar
from topix_pipeline.rules.classification import SECTORS, SIZES

PAGE = b"<!DOCTYPE html>\n<html><body>Not available</body></html>"
NOT_FOUND = (404, b"")
# Each service's part of the address variables → its path here.
PATHS = {
    "JPX": "/weights",
    "JPX_SETTLEMENT": "/settlement/index.html",
    "JPX_LISTED": "/listed/01.html",
    "ICE": "/ice",
    "IHS_MARKIT": "/ihs",
}
IHS_FUNDS = ("1305", "1308")
UNDERLYING = {
    "topix": ("TPX", "TOPIX"),
    "topix_core30": ("C30", "TOPIX Core30"),
    "sector33_7050": ("BANK", "TOPIX Banks Index"),
    "growth_250": ("MOTH", "TSE Growth Market 250 Index"),
}
MARKETS = {
    "prime": "プライム（内国株式）",
    "standard": "スタンダード（内国株式）",
    "growth": "グロース（内国株式）",
    "other": "ETF・ETN",
}


def lines(rows, encoding="utf-8"):
    return "".join(f"{row}\r\n" for row in rows).encode(encoding)


def basket_file(fund, date, stocks, name="TOPIX ETF", future="TOPIX 2512", cash=14000, units=1000):
    """`stocks` are (code, quantity, price). 1305 is padded.

    1308 has its own layout, in which the futures' value is taken out of the cash.
    """
    date = f"{pd.Timestamp(date):%Y%m%d}"
    if fund == "1308":
        return lines(
            [
                "ETF Code,ETF Name,Cash & Others,Shares Outstanding,Fund Date,AUM",
                f"{fund},{name},{cash - 9000},{units},{date},9000",
                "",
                "Code,Name,Isin,Exchange,Currency,Shares,Stock Price,Market Value",
                *(f"{c},KAKU {c},JP3{c}00000,XTKS,JPY,{q},{p},{q * p}" for c, q, p in stocks[::-1]),
                f"TPZ5,{future},,XOSE,JPY,3,3000,9000",
                "Cash,Cash,,,JPY,5000,,5000",
            ]
        )
    padding = ",," * (fund == "1305")
    return lines(
        [
            f"ETF Code,ETF Name,Fund Cash Component,Shares Outstanding,Fund Date{padding}",
            f"{fund},{name},{cash:.4f},{units},{date}{padding}",
            padding * 3,
            "Code,Name,ISIN,Exchange,Currency,Shares Amount,Stock Price",
            f",{future},,OSE,JPY,3.0000,3000",
            *(f"{c},KAKU {c},JP3{c}00000,TSE,JPY,{q:.4f},{p}" for c, q, p in stocks),
        ]
    )


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def settlement_file(date, closes):
    """`closes` maps index ids to levels."""
    date, rows = pd.Timestamp(date), []
    for index_id, close in closes.items():
        product, name = UNDERLYING[index_id]
        for months in (1, 4):
            last = calendar.day(calendar.month_end(date, months))
            days = (calendar.next_day(last) - date).days
            rows.append(f"1,FUT_{product}_{last:%y%m%d},,{last:%Y%m},,1,1,{close},,1,{days},{name}")
    return lines(
        [
            "＊ 架空の値,,,,,,,,,,,",
            "Issue Code,Issue Name,Put／Call,Contract Month,Strike Price,Settlement Price,"
            "Theoretical Price,Underlying Price,Volatility ,Interest Rate,Days until Maturity,"
            "Underlying Name",
            "2,FUT_JBL_991215,,209912,,130,,,,,19,10-year JGB",
            *rows,
            "3,CAL_TPX_991211_3000,CAL,209912,3000,5,5,1.5,20,1,9,TOPIX",
        ],
        "cp932",
    )


def weights_file(weights):
    """From a frame of date, code and weight, and optionally name, sector33 and size."""
    header = "日付,銘柄名,コード,業種,TOPIXに占める個別銘柄のウエイト,ニューインデックス区分"
    rows = [
        f"{pd.Timestamp(row['date']):%Y%m%d},{row.get('name', '架空')},{row['code']},"
        f"{SECTORS[row.get('sector33', '3650')].japanese},{row['weight']:.4%},"
        f"{SIZES.get(row.get('size'), '-')}"
        for row in weights.to_dict("records")
    ]
    return lines([header, *rows], "cp932")


def listed_file(issues):
    """From a frame of date and code, and optionally name, market, sector33 and size."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        book.set_properties({"created": datetime(2025, 1, 1)})  # the same bytes every time
        sheet = book.add_worksheet()
        titles = ["日付", "コード", "銘柄名", "市場・商品区分", "33業種コード", "規模区分"]
        sheet.write_row(0, 0, titles)
        for n, row in enumerate(issues.to_dict("records"), start=1):
            code, sector = row["code"], row.get("sector33", "3650")
            cells = [
                int(f"{pd.Timestamp(row['date']):%Y%m%d}"),
                int(code) if code.isdecimal() else code,
                row.get("name", "架空"),
                MARKETS[row.get("market", "prime")],
                "-" if pd.isna(sector) else int(sector),
                SIZES.get(row.get("size"), "-"),
            ]
            sheet.write_row(n, 0, cells)
    return file.getvalue()


class Keyless:
    """The providers on the morning of `today`, which is by default the last basket's date.

    `baskets` has date, fund, code, quantity and price. `closes` has date, close and optionally
    index_id. `weights` and `listed` are frames as above, or a file's bytes. Of these three, the
    latest date before `today` is served. Any attribute can be changed between fetches.
    """

    def __init__(self, baskets=None, weights=None, listed=None, closes=None, today=None):
        self.baskets, self.weights, self.listed, self.closes = baskets, weights, listed, closes
        self.today = today
        self.is_ice_open = True
        # ICE keeps the ZIPs of so many days, and lists them. None is all days, and no list.
        self.ice_keeps = None

    def __call__(self, path, query):
        if path.startswith("/ice/"):
            name = path.rpartition("/")[2]
            if name == "listOfZips":
                return self._ice_zips() or PAGE
            is_served = self.is_ice_open or name.endswith(".zip")
            return (is_served and self._pcf(name, is_ice=True)) or PAGE
        if path == "/ihs/getfile":
            return self._pcf(query["filename"], is_ice=False) or NOT_FOUND
        if path == PATHS["JPX_SETTLEMENT"]:
            return b'<html><a href="a.pdf">PDF</a> <a href="att/rb_e.csv">CSV</a></html>'
        if path == PATHS["JPX_LISTED"]:
            return b'<html><a class="xls" href="/listed/att/data_j.xlsx">Excel</a></html>'
        given, write = {
            PATHS["JPX"]: (self.weights, weights_file),
            "/listed/att/data_j.xlsx": (self.listed, listed_file),
            "/settlement/att/rb_e.csv": (self.closes, _closes_file),
        }.get(path, (None, None))
        if given is None or isinstance(given, bytes):
            return given or NOT_FOUND
        dates = pd.to_datetime(given["date"])
        latest = given[dates == dates[dates < self._today()].max()]
        return write(latest) if len(latest) else NOT_FOUND

    def _ice_zips(self):
        days = pd.DatetimeIndex(self.baskets["date"].unique()).sort_values()
        kept = days[days <= self._today()][-self.ice_keeps :] if self.ice_keeps else []
        return [f"all_pcf_{day:%Y%m%d}.zip" for day in kept]

    def _today(self):
        if self.today is None and self.baskets is None:
            return calendar.LAST_DAY
        return pd.Timestamp(self.today or self.baskets["date"].max())

    def _pcf(self, name, is_ice):
        if self.baskets is None:
            return None
        rows = self.baskets.assign(date=pd.to_datetime(self.baskets["date"]))
        rows = rows[(rows["date"] <= self._today()) & (rows["fund"].isin(IHS_FUNDS) != is_ice)]
        if not (archive := re.fullmatch(r"all_pcf_(\d{8})\.zip", name)):
            own = rows[rows["fund"] == name.removesuffix(".csv")]
            return _basket(own[own["date"] == own["date"].max()]) if len(own) else None
        day = pd.Timestamp(archive[1])
        funds = {fund: _basket(own) for fund, own in rows[rows["date"] == day].groupby("fund")}
        if not funds:
            return None
        funds["1321"] = basket_file("1321", day, [("1001", 1, 1)], "Nikkei 225 ETF", "NK225 2512")
        day_before = calendar.previous_day(day)
        ending = f"tsepcf_{day_before:%b%d%Y}.csv" if is_ice else f"_{day:%Y%m%d}.csv"
        return zipped({fund + ending: content for fund, content in funds.items()})


def _basket(rows):
    stocks = list(rows[["code", "quantity", "price"]].itertuples(index=False))
    return basket_file(rows["fund"].iloc[0], rows["date"].iloc[0], stocks)


def _closes_file(rows):
    closes = {row.get("index_id", "topix"): row["close"] for row in rows.to_dict("records")}
    return settlement_file(rows["date"].iloc[0], closes)
