"""Small markets written out by hand, and run through the real assets and a real database."""

import textwrap
from contextlib import closing, contextmanager, nullcontext
from functools import cache
from pathlib import Path

import duckdb
import pandas as pd

from topix_pipeline.assets import graph
from topix_pipeline.messages import kinds
from topix_pipeline.rules import calendar
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline.runs.publishing import publish
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.storage.database import FORMAT_VERSION, stored_state
from topix_pipeline.storage.reading import reading

ROOT = Path(__file__).parents[1]
EVENT_COLUMNS = "code,type,date,shares,ratio,price,ffw,related_code,value,announced_on"


def event(code, type, date, **columns):
    given = {"code": code, "type": type, "date": date, **columns}
    return ",".join(str(given.get(name, "")) for name in EVENT_COLUMNS.split(","))


def known_kinds(*names):
    """These kinds of message. A misspelt one must fail its test, as it would always be absent."""
    assert names, "Name a kind"
    assert set(names) <= set(kinds()), f"No message has the kind {set(names) - set(kinds())}"
    return list(names)


class Market:
    """A data folder and its output folder. Dates are text, as in the files."""

    def __init__(self, folder):
        self.data, self.out = folder / "data", folder / "output"
        self.data.mkdir(parents=True, exist_ok=True)
        self.built = None

    def write(self, **inputs):
        """Each input as CSV text or a frame. `settings` is topix.toml."""
        for name, rows in inputs.items():
            path = self.data / ("topix.toml" if name == "settings" else f"{name}.csv")
            text = rows if isinstance(rows, str) else rows.to_csv(index=False)
            path.write_text(textwrap.dedent(text).strip() + "\n", encoding="utf-8")
        return self

    def append(self, name, *lines):
        path = self.data / ("topix.toml" if name == "settings" else f"{name}.csv")
        with path.open("a", encoding="utf-8") as file:
            file.write("".join(textwrap.dedent(line) + "\n" for line in lines))
        return self

    def link(self, real, *parts):
        """Files and folders of the real data, read in place."""
        for part in parts:
            for path in (real / part, *(real / part).rglob("*")):
                source, name, *_ = (*path.relative_to(real).parts, "")
                if name == "topix.toml":
                    (self.data / name).symlink_to(path)
                elif path.is_file():
                    (folder := self.data / name.split(".")[0]).mkdir(exist_ok=True)
                    (folder / f"{source}_{path.name}").symlink_to(path)
        return self

    def events(self, *rows):
        return self.write(events="\n".join([EVENT_COLUMNS, *rows]))

    def stocks(self, first, last, stocks, level=1000):
        """Open on `first` at steady prices. A stock is (shares, FFW, price[, sector, market])."""
        full = {
            code: (*stock, *("3650", "prime")[len(stock) - 3 :]) for code, stock in stocks.items()
        }
        self.closes = pd.DataFrame(
            {code: float(stock[2]) for code, stock in full.items()},
            index=calendar.business_days(first, last),
        )
        self.extra = {}
        return self.write(
            settings=f"[start]\ndate = {first}\nlevel = {level}",
            securities="code,name,sector33,market\n"
            + "\n".join(f"{code},架空{code},{s[3]},{s[4]}" for code, s in full.items()),
            shares="code,date,listed_shares\n"
            + "\n".join(f"{code},{first},{s[0]}" for code, s in full.items()),
            published_ffw="code,date,ffw\n"
            + "\n".join(f"{code},{first},{s[1]}" for code, s in full.items() if s[1]),
        ).save_prices()

    def price(self, code, since, close, until=None):
        """The close from a day on. None is no trade."""
        self.closes.loc[since:until, code] = close
        return self.save_prices()

    def price_column(self, column, code, first, value, last=None):
        grid = self.extra.setdefault(column, self.closes * float("nan"))
        grid.loc[first : last or first, code] = value
        return self.save_prices()

    def save_prices(self):
        grids = {"close": self.closes, **self.extra}
        rows = pd.DataFrame({name: grid.stack() for name, grid in grids.items()})
        return self.write(prices=rows.rename_axis(["date", "code"]).reset_index())

    def workspace(self, through=None, with_index=True, restate_from=None):
        self.close()
        goal = RunOptions(
            through and calendar.day(through),
            with_index,
            restate_from and calendar.day(restate_from),
        )
        runs = len(self.rows("FROM meta.runs")) if (self.out / "topix.duckdb").exists() else 0
        return closing(Workspace(self.data, self.out, goal, f"run {runs + 1}", {"threads": 1}))

    def build(self, *names, through=None, indices=()):
        """Only these tables and their sources, for TOPIX, `indices` and those in topix.toml.

        It publishes nothing. The methods that read see its rows until the next build or run.
        """
        self.built = work = self.workspace(through).thing
        work.settings = work.settings.without_shipped_indices(but=indices)
        graph.build(work, names)
        return self

    def close(self):
        """Throw away what `build` made."""
        if self.built:
            self.built.copy.close(keep=None)
        self.built = None

    def run(self, through=None, with_index=True, restate_from=None, indices=None):
        """A whole run, without the cost of Dagster's event log. `indices` is as for `build`."""
        with self.workspace(through, with_index, restate_from) as work:
            if indices is not None:
                work.settings = work.settings.without_shipped_indices(but=indices)
            graph.build(work, graph.EVERYTHING if with_index else graph.REVIEWS)
            publish(work)
        return self

    def ffw(self, through):
        return self.run(through, with_index=False)

    def warned(self, *wanted):
        """The run of each stored warning of those kinds."""
        query = "SELECT run_id FROM meta.warnings WHERE list_contains(?, kind) ORDER BY run_id"
        return [run_id for (run_id,) in self.rows(query, known_kinds(*wanted))]

    @contextmanager
    def _connection(self):
        """To what was built or published. Starting DuckDB takes far longer than a query."""
        if self.built:
            yield self.built.store.connection
            return
        path = str(self.out / "topix.duckdb").replace("'", "''")
        with _duckdb().cursor() as connection:
            connection.execute(f"ATTACH '{path}' AS topix (READ_ONLY); USE topix")
            try:
                is_current = stored_state(connection)["format_version"] == str(FORMAT_VERSION)
                with nullcontext(connection) if is_current else reading(self.out) as migrated:
                    yield migrated
            finally:
                connection.execute("USE memory; DETACH topix")

    def rows(self, query, *values):
        """Tuples, with dates as text."""
        with self._connection() as connection:
            found = connection.execute(query, values).fetchall()
        return [tuple(str(x) if hasattr(x, "isoformat") else x for x in row) for row in found]

    def levels(self, index="topix", variant="price", column="level"):
        query = f"SELECT date, {column} FROM index_levels WHERE index_id = ? AND variant = ?"
        return dict(self.rows(query + " ORDER BY date", index, variant))

    def ledger(self, index="topix"):
        columns = "date, code, reason, share_change, price"
        return self.rows(f"SELECT {columns} FROM adjustments WHERE index_id = ?", index)

    def members(self, date, index="topix", column="weight"):
        query = f"SELECT code, {column} FROM constituent_weights WHERE index_id = ? AND date = ?"
        return dict(self.rows(query, index, date))

    def changes(self, code, column, index="topix"):
        """The days on which a stock's figure took a new value. None: it left the index."""
        query = f"""
            SELECT date, {column} AS now FROM market_values
            LEFT JOIN (FROM constituent_weights WHERE code = $1) USING (date, index_id)
            WHERE index_id = $2 QUALIFY now IS DISTINCT FROM lag(now) OVER (ORDER BY date)
            ORDER BY date
        """
        return dict(self.rows(query, code, index))


@cache
def _duckdb():
    return duckdb.connect()


def tables(out):
    """Every table's rows, in a fixed order."""
    with reading(out) as connection:
        names = [name for (name,) in connection.execute("SHOW TABLES").fetchall()]
        return {name: connection.execute(f"FROM {name} ORDER BY ALL").fetchall() for name in names}


def filings(*reports):
    """`reports` and `holdings` from (doc_id, code, period_end, filed_on, rows[, columns]).

    Each company is 架空CODE株式会社 with 1,000,000 shares. A row is (kind, name, shares[, ratio]).
    """
    heads, rows = [], []
    for doc_id, code, period_end, filed_on, holdings, *more in reports:
        head = {
            "doc_id": doc_id,
            "code": code,
            "name": f"架空{code}株式会社",
            "issued_shares": 1_000_000,
        }
        heads.append(head | {"period_end": period_end, "filed_on": filed_on} | dict(*more))
        rows += [
            dict(
                zip(
                    ("doc_id", "kind", "name", "shares", "ratio", "held_by"),
                    (doc_id, *row),
                    strict=False,
                )
            )
            for row in holdings
        ]
    return {"reports": pd.DataFrame(heads), "holdings": pd.DataFrame(rows)}


def owned(shares):
    """A table with one large corporate holder."""
    return [("major", "親会社株式会社", shares)]
