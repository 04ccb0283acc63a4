"""Two markets of four stocks, whose files can be corrected, broken, removed and restored.

Their days cross FTSE's review of 03-24, an ex-date on 03-28, two months' ends, and April's FFW
review, which is announced on 04-07 and takes effect on 04-30.
"""

from topix_pipeline.rules import calendar
from topix_pipeline_tests.markets import EVENT_COLUMNS, Market, event, filings, owned

DAYS = list(calendar.business_days("2025-03-18", "2025-05-30").strftime("%F"))
CODES = ("1001", "1002", "1003", "1004")
INDICES = {"mine": "members = ['1001', '1002']", "even": "formula = 'equal'"}
FIRST, CORRECTED, THIN, UNREADABLE, REMOVED = "first", "corrected", "thin", "unreadable", "removed"


def close(code, day):
    return 1000 + 10 * (DAYS.index(day) * int(code[-1]) % 7)


def lines(*rows):
    return "\n".join(rows) + "\n"


class FourStocks(Market):
    """`files` has the version of each file, by its path. A day's file is INPUT/DAY."""

    settings = ""

    def __init__(self, folder):
        super().__init__(folder)
        self.files, self.indices, self.days = {}, set(), []
        self.set_indices(set())

    def set_indices(self, indices):
        self.indices = indices
        tables = (f"[indices.{key}]\n{INDICES[key]}" for key in sorted(indices))
        self.write(settings=lines(self.settings, *tables))

    def put(self, name, version):
        self.files[name] = version
        path = self.data / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        if version == REMOVED:
            return path.unlink(missing_ok=True)
        kind, _, day = name.partition("/")
        text = getattr(self, f"{kind}_text")(version, day)
        return path.write_text(text + "x,y\n" * (version == UNREADABLE), encoding="utf-8")

    def add_days(self, count, has_official_close=False):
        for day in DAYS[len(self.days) : -1][:count]:
            self.days.append(day)
            self.put(f"{self.closes_input}/{day}", FIRST)
            if has_official_close:
                self.put(f"published_levels/{day}", FIRST)

    def closes_on(self, day, version):
        """A correction adds ¥50 to one close. A thin file has only one of the stocks."""
        closes = {code: close(code, day) for code in (CODES[:1] if version == THIN else CODES)}
        closes["1001"] += 50 * (version == CORRECTED)
        return closes

    def published_levels_text(self, version, day):
        level = sum(close(code, day) for code in CODES) * (0.76 if version == CORRECTED else 0.75)
        return lines("date,close", f"{day},{level:.2f}")


class OwnPrices(FourStocks):
    closes_input, settings = "prices", f"[start]\ndate = {DAYS[0]}\nlevel = 1000"
    # The reviews that its reports lead to.
    reviews = ("2024-10-07", "2025-01-10", "2025-04-07")
    ftse_reviews = ("2024-09-24", "2024-12-23", "2025-03-24", "2025-06-23")

    def __init__(self, folder):
        super().__init__(folder)
        for name in ("securities", "shares", "published_ffw", "reports", "holdings", "events"):
            self.put(name, FIRST)
        self.put("dividends", FIRST)

    def prices_text(self, version, day):
        rows = (f"{day},{code},{price}" for code, price in self.closes_on(day, version).items())
        return lines("date,code,close", *rows)

    def securities_text(self, version, _):
        sectors = ("3650", "3650", "7050", "7050" if version == CORRECTED else "3650")
        rows = (f"{c},架空{c},{sector},prime" for c, sector in zip(CODES, sectors, strict=True))
        return lines("code,name,sector33,market", *rows)

    def shares_text(self, version, _):
        later = f"1002,2025-03-25,{1_200_000 if version == CORRECTED else 1_000_000}"
        return lines("code,date,listed_shares", *(f"{c},{DAYS[0]},1000000" for c in CODES), later)

    def published_ffw_text(self, version, _):
        ffws = (0.5, 0.5, 0.6 if version == CORRECTED else 0.5, 0.5)
        rows = (f"{code},{DAYS[0]},{ffw}" for code, ffw in zip(CODES, ffws, strict=True))
        return lines("code,date,ffw", *rows)

    def _filings(self, held=300_000, issued=1_000_000):
        return filings(
            ("A", "1001", "2024-09-30", "2024-12-20", owned(300_000), {"issued_shares": issued}),
            ("B", "1002", "2024-09-30", "2024-12-20", owned(200_000)),
            ("C", "1003", "2024-06-30", "2024-09-25", owned(held)),
            ("D", "1004", "2024-03-31", "2024-06-25", owned(400_000)),
        )

    def reports_text(self, version, _):
        issued = 1_500_000 if version == CORRECTED else 1_000_000
        return self._filings(issued=issued)["reports"].to_csv(index=False)

    def holdings_text(self, version, _):
        held = 600_000 if version == CORRECTED else 300_000
        return self._filings(held=held)["holdings"].to_csv(index=False)

    def events_text(self, version, _):
        shares = 200_000 if version == CORRECTED else 100_000
        return lines(EVENT_COLUMNS, event("1003", "public_offering", "2025-03-26", shares=shares))

    def dividends_text(self, version, _):
        amount = 20 if version == CORRECTED else 10
        return lines("code,ex_date,estimated", *(f"{code},2025-03-28,{amount}" for code in CODES))


class Keyless(FourStocks):
    closes_input, reviews, ftse_reviews = "baskets", (), ()

    def baskets_text(self, version, day):
        """Both funds' baskets of the next morning. They hold more of one stock from 04-30."""
        morning = DAYS[DAYS.index(day) + 1]
        growth = {"1002": 1.2 if morning >= "2025-04-30" else 1}
        rows = (
            f"{morning},{fund},{code},{quantity * growth.get(code, 1):.0f},{price},0,1000000"
            for fund, quantity in (("1306", 1_000_000), ("1308", 500_000))
            for code, price in self.closes_on(day, version).items()
        )
        return lines("date,fund,code,quantity,price,cash,units", *rows)
