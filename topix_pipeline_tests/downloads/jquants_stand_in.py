"""J-Quants as documented: each plan's window, endpoints and rates, over a market of three stocks.

All stand at ¥100. 1002 splits in two, 1003 is delisted, and 1001 forecasts a dividend of ¥10.
"""

import gzip

import pandas as pd

from topix_pipeline.rules import calendar

CODES = ["10010", "10020", "10030"]
COUNTED, SPLIT, DELISTING = "2025-03-26", "2025-04-10", "2025-04-11"
BARS, SUMMARIES, STAKES = "/equities/bars/daily", "/fins/summary", "/edinet/cross-shareholdings"
# Requests a minute, years of history, and the paths that each adds to the one before.
PLANS = {
    "Free": (5, 2, ["/equities/master", BARS, SUMMARIES]),
    "Light": (60, 5, ["/indices/bars/daily/topix", "/bulk/list", "/bulk/get"]),
    "Standard": (120, 10, ["/indices/bars/daily", STAKES]),
    "Premium": (500, 20, ["/fins/dividend"]),
}
PAGE = 2


class Clock:
    def __init__(self):
        self.now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


def filing(doc_id, code="10020", **tables):
    head = {"DocId": doc_id, "Code": code, "FilerName": f"架空{code}", "PerEn": "2024-12-31"}
    return head | {"SubDate": "2025-03-27", "Report": None, "Largest": None} | tables


def stake(shares, code="10010"):
    return {"IsrName": "架空一", "IsrCode": code, "CurShs": shares, "PriShs": 7}


class JQuants:
    """Set `plan` and `today`, and change `rows` or `filings`. `log` has each path, query, time."""

    def __init__(self, server, clock):
        self.server, self.clock, self.log, self.refused = server, clock, [], 0
        self.plan, self.today, self.time = "Premium", "2025-04-15", "08:30"
        self.filings = [filing("S100AAAA", Report={"Spec": [stake(100)], "Deem": []})]
        self.others = server.answer

    def asked(self, path):
        return [query for each, query, _ in self.log if each == path]

    def __call__(self, path, query):
        if path.startswith("/files/"):
            self.log.append((path, query, self.clock.now))
            return self._file(*path.removeprefix("/files").rsplit("/", 1))
        if not any(path in paths for *_, paths in PLANS.values()):
            return self.others(path, query)
        self.log.append((path, query, self.clock.now))
        return self._refusal(path, query) or self._data(path, query)

    def _refusal(self, path, query):
        if query["key"] != self.server.key:
            return 403, {"message": "The incoming api key is invalid or expired."}
        if self.plan == "lapsed":
            return 403, {"message": "There is no active subscription."}
        recent = [each for each, _, at in self.log if at >= self.clock.now - 60]
        rate, years, _ = PLANS[self.plan]
        if sum("/files/" not in each for each in recent) > rate or recent.count(SUMMARIES) > 60:
            self.refused += 1
            return 429, {}
        own = list(PLANS.values())[: list(PLANS).index(self.plan) + 1]
        if not any(path in paths for *_, paths in own):
            return 403, {"message": "This API is not available on your subscription."}
        end = pd.Timestamp(self.today) - pd.Timedelta(weeks=12 * (self.plan == "Free"))
        first, last = f"{end - pd.DateOffset(years=years):%F}", f"{end:%F}" * (self.plan == "Free")
        day = query.get("date") or query.get("from")
        if day and not first <= day <= (last or day):
            return 400, {
                "message": f"Your subscription covers the following dates: {first} ~ {last}."
            }
        return None

    def _data(self, path, query):
        if path == "/bulk/list":
            months = pd.period_range(end=self.today, periods=62, freq="M")[:-1].strftime("%Y%m")
            names = [*months, self.today.replace("-", "")]
            return {"data": [{"Key": f"{query['endpoint'][1:]}/x_{n}.csv.gz"} for n in names]}
        if path == "/bulk/get":
            return {"url": f"http://127.0.0.1:{self.server.server_port}/files/{query['file']}"}
        day = query.get("date")
        rows = self._between(path, day or query["from"], day or query["to"])
        at = int(query.get("pagination_key", 0)) + PAGE
        return {"data": rows[at - PAGE : at]} | ({"pagination_key": str(at)} if rows[at:] else {})

    def _file(self, path, name):
        month = pd.Period(f"{name[2:6]}-{name[6:8]}")
        rows = pd.DataFrame(self._between(path, month.start_time, month.end_time))
        return gzip.compress((rows.to_csv(index=False) if len(rows) else "Code\n").encode())

    def _between(self, path, first, last):
        days = calendar.business_days(first, last).strftime("%F")
        return [row for day in days if day < self.today for row in self.rows(path, day)]

    def rows(self, path, date):
        codes = CODES if date < DELISTING else CODES[:2]
        if path == BARS:
            return [
                {"Date": date, "Code": code, "Va": 1e6, "AdjFactor": 1.0, "ExRT": None}
                | {"C": 50.0 if code == "10020" and date >= SPLIT else 100.0}
                | ({"AdjFactor": 0.5, "ExRT": "1"} if (code, date) == ("10020", SPLIT) else {})
                for code in codes
            ]
        if path == "/equities/master":
            same = {"Date": date, "S33": "3650", "ScaleCat": "-", "Mkt": "0111"}
            return [same | {"Code": code, "CoName": f"架空{code}"} for code in codes]
        if path == SUMMARIES and date == COUNTED:
            same = {"DiscDate": date, "CurPerEn": "2025-01-31", "CurFYEn": "2025-04-10"}
            return [
                same | {"Code": code, "ShOutFY": "1000", "FDivFY": "10" if code == "10010" else "0"}
                for code in codes
            ]
        if path == "/fins/dividend" and date == "2025-04-03":
            notice = {"PubDate": date, "Code": "10010", "RefNo": "1", "CARefNo": "1"}
            return [
                notice | {"StatCode": "1", "FRCode": "2", "DivRate": 10.0, "ExDate": "2025-04-09"}
            ]
        if path == STAKES and date == "2025-03-27":
            return self.filings
        if path.endswith("/topix"):
            return [{"Date": date, "C": 1000.0}]
        if path == "/indices/bars/daily":
            closes = {"0000": 1000.0, "002F": 900.0, "0075": 5.0, "6000": 2000.0}
            closes |= {"6095": 1800.0, "6028": 700.0} if self.plan == "Premium" else {}
            return [{"Date": date, "Code": code, "C": close} for code, close in closes.items()]
        return []
