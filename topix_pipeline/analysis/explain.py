"""Why this number: a stock's weight from its filing up, and a day's or a period's move."""

import unicodedata
from datetime import date

from topix_pipeline.analysis import attribution
from topix_pipeline.analysis.attribution import Attribution, Period
from topix_pipeline.analysis.days import calculated_day as calculated_day
from topix_pipeline.analysis.query import Record, english_names, profiles, record, records
from topix_pipeline.errors import InputError, TopixError, some
from topix_pipeline.free_float.model import fitted
from topix_pipeline.free_float.model.errors import likely_bands
from topix_pipeline.storage.database import Connection
from topix_pipeline.storage.views import TRUE_SCALE_FROM

# The FFW that a stock entered TOPIX with, if the index shares of the day rest on it.
AT_ENTRY = """
    SELECT date, source, base_ffw, NULL AS official_ffw, doc_id FROM entrant_ffws
    WHERE code = $1 AND date <= $2 AND (
        SELECT arg_max(ffw IS NOT NULL, rowid) FROM index_shares
        WHERE index_id = 'topix' AND code = $1 AND date <= $2
    ) ORDER BY date DESC
"""
# The last change of 1% or more, which small corrections since would hide. The move from a nominal
# scale to the true one changes every stock alike, and so is left out.
LAST_LARGE_CHANGE = f"""
    SELECT date, reason, index_shares, share_change FROM index_shares
    WHERE code = $1 AND date <= $2 AND index_id = $3 AND reason <> 'opening'
        AND share_change <> 0 AND abs(share_change) * 100 >= index_shares - share_change
        AND NOT (reason IN ('published_weights', 'baskets', 'late_input')
            AND date IS NOT DISTINCT FROM ({TRUE_SCALE_FROM}))
    ORDER BY date DESC, sequence DESC LIMIT 1
"""


def _plain(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).upper().split())


def find_stock(connection: Connection, wanted: str) -> str:
    """The code for a code in any usual spelling, or for part of one company's name."""
    named = connection.execute(
        "SELECT code, name FROM stock_profiles UNION SELECT code, name FROM reports "
        "UNION SELECT code, NULL FROM membership UNION SELECT code, name FROM next_open "
        "ORDER BY ALL"
    ).fetchall()
    text = _plain(wanted)
    code = text.removesuffix(".T")
    code = code.removesuffix("0") if len(code) == 5 else code
    if any(code == known for known, _ in named):
        return code
    named += english_names(connection).items()
    found = {known: name for known, name in named if name and text and text in _plain(name)}
    exact = {
        known for known, name in named if name and text == _plain(name).replace("株式会社", "")
    }
    if len(matches := exact or found.keys()) == 1:
        return str(next(iter(matches)))
    if not found:
        raise TopixError(f"No stock has the code or name '{wanted}'.")
    choices = some(f"{known} {name}" for known, name in sorted(found.items()))
    raise TopixError(f"'{wanted}' could be {choices}. Give the code.")


def is_nominal(connection: Connection, index_id: str, day: date | None) -> bool:
    """Whether index shares and market values are only in proportion to the true ones.

    They are so until share counts give an observation of weights its scale.
    """
    query = f"""
        SELECT EXISTS (FROM indices WHERE index_id = $1 AND formula = 'market_cap')
            AND $2 < ({TRUE_SCALE_FROM})
    """
    return bool(connection.execute(query, [index_id, day]).fetchall()[0][0])


def explain_stock(connection: Connection, wanted: str, day: date | None, index_id: str) -> Record:
    """Everything behind one stock's weight on a day, from its holders on."""
    code = find_stock(connection, wanted)
    if record(connection, "FROM indices"):
        day = calculated_day(connection, day, index_id)
    day = day or connection.execute("SELECT max(effective_on) FROM ffw_reviews").fetchall()[0][0]

    def one(sql: str, *more: object) -> Record | None:
        return record(connection, sql, code, day, *more)

    reviews = """
        SELECT r.* EXCLUDE (code), filed_on, issued_shares
        FROM (FROM ffw_reviews UNION ALL BY NAME FROM late_ffw_reviews) r
        JOIN reports USING (doc_id)
        WHERE r.code = $1 AND {} ORDER BY announced_on DESC
    """
    review = one(reviews.format("effective_on <= $2"))
    holders = """
        SELECT holder, kind, holder_class, shares, counted_shares, reason, source_doc_id
        FROM non_free_float WHERE code = ? AND announced_on = ? ORDER BY shares DESC, rowid
    """
    names = one(f"SELECT name FROM {profiles('$2')} WHERE code = $1 AND name IS NOT NULL") or one(
        "SELECT name FROM reports WHERE code = $1 ORDER BY filed_on > $2, filed_on DESC"
    )
    names = names or record(connection, "SELECT name FROM next_open WHERE code = ?", code)
    english = record(
        connection,
        "SELECT name FROM baskets WHERE code = ? AND name <> '' ORDER BY date DESC LIMIT 1",
        code,
    )
    return {
        "code": code,
        "name": names["name"] if names else english and english["name"],
        "english_name": english and english["name"],
        "is_nominal": is_nominal(connection, index_id, day),
        "date": day,
        "index_id": index_id,
        "review": review,
        "holders": records(connection, holders, code, review["announced_on"]) if review else [],
        "chances": _chances(review),
        "next_review": one(reviews.format("announced_on <= $2 AND effective_on > $2")),
        "ffw": one(
            "SELECT date, source, base_ffw, official_ffw FROM ffw_history "
            "WHERE code = $1 AND date <= $2 ORDER BY rowid DESC"
        )
        or one(AT_ENTRY),
        "liquidity": one(
            "SELECT effective_on, expires_on, reason FROM liquidity_lists_in_force "
            "WHERE code = $1 AND effective_on <= $2 AND expires_on > $2 "
            "ORDER BY effective_on DESC"
        ),
        "cap": one(
            "SELECT * EXCLUDE (code) FROM cap_ratios_in_force WHERE code = $1 "
            "AND effective_on <= $2 AND effective_on > $2 - INTERVAL 1 YEAR "
            "ORDER BY effective_on DESC"
        ),
        "selection": one(
            "SELECT * EXCLUDE (code) FROM selections_in_force WHERE code = $1 "
            "AND effective_on <= $2 ORDER BY effective_on DESC"
        ),
        "last_change": one(
            "SELECT date, reason, is_member, adjustment_factor, lacks, index_shares, share_change "
            "FROM index_shares "
            "WHERE code = $1 AND date <= $2 AND index_id = $3 ORDER BY date DESC, sequence DESC",
            index_id,
        ),
        "last_large_change": one(LAST_LARGE_CHANGE, index_id),
        **_evidence(connection, code, day),
        "weight": one(
            """
            SELECT w.* EXCLUDE (date, index_id, code), p.source AS price_source, market_value
            FROM constituent_weights w JOIN index_prices p USING (date, code)
            JOIN market_values USING (date, index_id)
            WHERE w.code = $1 AND w.date = $2 AND index_id = $3
            """,
            index_id,
        ),
        "next_open": one(
            """
            SELECT * EXCLUDE (index_id, code, name) FROM next_open WHERE code = $1 AND index_id = $3
                AND $2 = (SELECT max(date) FROM market_values)
            """,
            index_id,
        ),
    }


def _evidence(connection: Connection, code: str, day: date | None) -> Record:
    """The observation that a stock's index shares in TOPIX rest on, and the changes after it."""
    observation = record(
        connection,
        """
        SELECT source, observed_on, date AS used_from FROM observations o WHERE date <= $2 AND (
            SELECT arg_max(is_member, rowid) FROM index_shares
            WHERE index_id = 'topix' AND code = $1 AND date <= o.date
        ) ORDER BY date DESC LIMIT 1
        """,
        *(code, day),
    ) or record(
        connection,
        """
        SELECT if(count_source = 'undated', 'shares', count_source) AS source,
            counted_on AS observed_on, date AS used_from
        FROM listed_shares WHERE code = $1 AND date <= $2 AND counted_on IS NOT NULL
        ORDER BY rowid DESC LIMIT 1
        """,
        *(code, day),
    )
    changes = """
        SELECT date, reason, index_shares, share_change FROM index_shares
        WHERE index_id = 'topix' AND code = $1 AND date > $3 AND date <= $2 AND share_change <> 0
            AND NOT (date = $4 AND reason IN ($5, 'late_input', 'opening'))
        ORDER BY date, sequence
    """
    basis = observation and [observation[key] for key in ("observed_on", "used_from", "source")]
    return {
        "observation": observation,
        "changes_since": records(connection, changes, code, day, *basis) if basis else [],
    }


def explain_day(connection: Connection, day: date | None, index_id: str) -> Record:
    """A day's levels, the price level's move by stock and sector, and the day's adjustments."""
    day = calculated_day(connection, day, index_id)
    before = connection.execute(
        "SELECT max(date) FROM index_levels WHERE index_id = ? AND date < ?", [index_id, day]
    ).fetchall()[0][0]
    levels = records(
        connection,
        """
        SELECT variant, now.level, was.level AS previous_level,
            now.level_exact - was.level_exact AS points,
            now.level_exact / was.level_exact - 1 AS change, now.market_value,
            was.market_value AS previous_market_value, now.base_market_value,
            was.base_market_value AS previous_base_market_value, now.divisor, now.is_rebased,
            now.is_estimated
        FROM (FROM index_levels WHERE date = $1 AND index_id = $2) now
        LEFT JOIN (FROM index_levels WHERE date = $3 AND index_id = $2) was USING (variant)
        ORDER BY length(variant)
        """,
        *(day, index_id, before),
    )
    moved = (
        attribution.attribute(connection, Period(index_id, "price", before, day))
        if before
        else Attribution([], [])
    )
    stocks = [
        {key: stock[key] for key in ("code", "name", "sector33", "weight")}
        | {"change": stock["price_return"], "points": stock["points"]}
        for stock in moved.stocks
        if stock["weight"] > 0
    ]
    adjustments = records(
        connection,
        f"""
        SELECT code, name, reason, share_change, price, amount, dividend, net_dividend,
            (amount - dividend) * 1e4 / $3 AS bp
        FROM (SELECT *, rowid AS turn FROM adjustments WHERE date = $1 AND index_id = $2)
        LEFT JOIN {profiles("$1")} USING (code) ORDER BY abs(bp) DESC, turn
        """,
        *(day, index_id, levels[0]["previous_market_value"]),
    )
    return {
        "is_nominal": is_nominal(connection, index_id, day),
        "date": day,
        "previous_date": before,
        "index_id": index_id,
        "levels": levels,
        "stocks": stocks,
        "sectors": attribution.by_sector(stocks, "weight", "points"),
        "adjustments": attribution.with_names(connection, adjustments),
        "other": moved.other,
    }


def explain_period(
    connection: Connection,
    first: date | None,
    last: date | None,
    index_id: str,
    variant: str = "price",
    wanted: str | None = None,
) -> Record:
    """The return of the days from `first` to `last`, both included, by stock and sector.

    With a stock `wanted`, its own part day by day, and the changes to its index shares.
    """
    period = _period(connection, first, last, index_id, variant)
    code = None if wanted is None else find_stock(connection, wanted)
    [summary] = records(
        connection,
        """
        SELECT min(date) FILTER (date > $3) AS first, $4 AS last, $3 AS previous_date,
            arg_min(level, date) AS previous_level, arg_max(level, date) AS level,
            arg_max(level_exact, date) - arg_min(level_exact, date) AS points,
            arg_max(level_exact, date) / arg_min(level_exact, date) - 1 AS change,
            bool_or(is_rebased) AS is_rebased
        FROM index_levels WHERE index_id = $1 AND variant = $2 AND date BETWEEN $3 AND $4
        """,
        *period,
    )
    stocks, other = attribution.attribute(connection, period)
    is_estimated = any(stock["is_estimated"] for stock in stocks)
    summary = {"index_id": index_id, "variant": variant, **summary, "is_estimated": is_estimated}
    if code is None:
        figures = "weight", "average_weight", "points", "bp", "dividend_bp"
        sectors = attribution.by_sector(stocks, *figures)
        return summary | {"stocks": stocks, "sectors": sectors, "other": other}
    changes = """
        SELECT date, reason, index_shares, share_change FROM index_shares
        WHERE index_id = ? AND code = ? AND date > ? AND date <= ? AND share_change <> 0
        ORDER BY date, sequence
    """
    return summary | {
        "code": code,
        "is_nominal": is_nominal(connection, index_id, period.base),
        "stock": next((stock for stock in stocks if stock["code"] == code), None),
        "days": attribution.by_day(connection, period, code),
        "changes": records(connection, changes, index_id, code, period.base, period.last),
    }


def _period(
    connection: Connection, first: date | None, last: date | None, index_id: str, variant: str
) -> Period:
    """From the close before `first` or, if the series opened on that day, from its first close."""
    if variant not in attribution.REINVESTED:
        variants = ", ".join(attribution.REINVESTED)
        raise InputError(f"There is no variant '{variant}'. Variants: {variants}.")
    if first and last and first > last:
        raise InputError(f"The period's first day, {first}, is after its last, {last}.")
    end = calculated_day(connection, last, index_id)
    [(opened, before)] = connection.execute(
        "SELECT min(date), max(date) FILTER (date < $3) FROM index_levels "
        "WHERE index_id = $1 AND variant = $2 AND date <= $4",
        [index_id, variant, first or date.min, end],
    ).fetchall()
    series = f"The {variant.replace('_', ' ')} level of {index_id}"
    if not opened:
        raise TopixError(f"{series} had not begun by {end}.")
    if first and first < opened:
        raise TopixError(f"{series} begins on {opened}. Start the period on that day or later.")
    if (base := before or opened) == end:
        raise TopixError(f"{series} has no return in that period. Its last close is of {end}.")
    return Period(index_id, variant, base, end)


def _chances(review: Record | None) -> list[Record]:
    """The bands that our model gives 1% or more, likeliest first."""
    if not review or not review["error_scale"]:
        return []
    centre = review["raw_float"] if review["adjusted_float"] is None else review["adjusted_float"]
    return likely_bands(centre, review["error_scale"], fitted("error"))
