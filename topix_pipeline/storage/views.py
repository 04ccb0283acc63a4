"""The views, in the order that they are created. Each stores nothing."""

# A stock is in some ten indices: stored, the weights would be most of the file.
CONSTITUENT_WEIGHTS = """
    WITH periods AS (
        SELECT *, lead(date, 1, DATE '9999-12-31')
            OVER (PARTITION BY index_id, code ORDER BY date, sequence) AS until
        FROM index_shares
    )
    SELECT p.date, s.index_id, p.code, p.price, s.ffw, s.cap_ratio, s.transition_factor,
        s.index_shares, s.index_shares * p.price / m.market_value AS weight, s.listed_shares,
        m.is_estimated, s.is_default_ffw
    FROM index_prices p
    JOIN periods s ON s.code = p.code AND p.date >= s.date AND p.date < s.until
    JOIN market_values m ON m.date = p.date AND m.index_id = s.index_id
    WHERE s.is_member AND m.no_level_reason IS NULL
"""

CLOSES = """
    SELECT date, code, close, quote, base_price, traded_value FROM prices
    UNION ALL BY NAME FROM basket_prices
"""

# The first day on which index shares count real shares. An index that opens from weights or
# baskets has them only in proportion, until share counts give an observation its scale.
TRUE_SCALE_FROM = """
    SELECT if(
        EXISTS (FROM observations WHERE date = (SELECT min(date) FROM market_values)),
        greatest(
            coalesce(least(
                (SELECT min(date) FROM basket_anchors WHERE is_in_yen),
                (SELECT min(date) FROM observations
                    WHERE observed_on >= (SELECT min(date) FROM anchors WHERE is_in_yen))
            ), DATE '9999-12-31'),
            -- Counts that come late leave the published days as they were.
            coalesce(
                (SELECT min(date) FROM index_shares WHERE listed_shares IS NOT NULL),
                DATE '9999-12-31'
            )
        ),
        DATE '0001-01-01'
    )
"""

# A holding opens at its value at the previous close, plus its rows of the ledger. Those add up to
# what the base market value was adjusted to, so the stocks' returns add up to the index's.
# Every join is on `date`, so that a query for one day reads only that day's rows of each table.
DAILY_CONSTITUENTS = f"""
    WITH days AS (
        SELECT m.date, lag(m.date) OVER (ORDER BY m.date) AS previous,
            coalesce(b.date, (SELECT min(date) FROM basket_days)) AS fund_date
        FROM (FROM market_values WHERE index_id = 'topix') m
        ASOF LEFT JOIN (FROM basket_days WHERE role = 'lead') b ON b.date <= m.date
    ), profiles AS (
        SELECT code, name, sector33, size, date AS since,
            lead(date, 1, DATE '9999-12-31') OVER (PARTITION BY code ORDER BY date, rowid) AS until
        FROM stock_profiles
    ), english_names AS (
        SELECT d.date, code, arg_max(name, fund) AS name_en
        FROM days d JOIN baskets b ON b.date = d.fund_date WHERE name <> '' GROUP BY ALL
    ), previous_closes AS (
        SELECT d.date, code, price AS previous_close
        FROM days d JOIN index_prices p ON p.date = d.previous
    ), previous_values AS (
        SELECT d.date, index_id, market_value AS previous_value, is_estimated AS was_estimated
        FROM days d JOIN market_values m ON m.date = d.previous
    ), stock_entries AS (
        SELECT date, index_id, code, sum(share_change) AS share_change, sum(amount) AS amount,
            sum(amount) FILTER (reason IN ('shareholder_allotment', 'rights_offering', 'spin_off'))
                AS paid
        FROM adjustments WHERE share_change <> 0 OR reason = 'spin_off' GROUP BY ALL
    ), index_entries AS (
        SELECT date, index_id, sum(amount) AS index_amount
        FROM adjustments WHERE share_change <> 0 OR reason = 'spin_off' GROUP BY ALL
    ), spin_offs AS (
        -- A line that enters at no cost has no return. Its value is part of its parent's.
        SELECT e.date, index_id, related_code AS code, sum(share_change * p.price) AS spun_off
        FROM adjustments e
        JOIN corporate_actions a ON a.code = e.code AND a.adjusted_on = e.date
        JOIN index_prices p ON p.code = e.code AND p.date = e.date
        WHERE type = 'spin_off' AND e.price = 0 GROUP BY ALL
    ), dividends AS (
        SELECT d.date, t.code, sum(t.per_share) AS per_share, bool_or(source = 'cash') AS is_spread
        FROM days d JOIN dividends_taken t ON t.date > d.previous AND t.date <= d.date
        LEFT JOIN basket_dividends USING (code, ex_date)
        WHERE reason = 'dividend' GROUP BY ALL
    ), holdings AS (
        SELECT w.*, name_en, previous_close, was_estimated, spun_off, per_share, is_spread,
            previous_value + coalesce(index_amount, 0) AS opening_value,
            coalesce(paid / nullif(index_shares - share_change, 0), 0) AS paid_a_share,
            CASE
                WHEN previous_value IS NULL THEN NULL
                WHEN share_change IS NULL THEN previous_close
                ELSE ((index_shares - share_change) * coalesce(previous_close, 0) + amount)
                    / nullif(index_shares, 0)
            END AS adjusted_close
        FROM constituent_weights w
        LEFT JOIN english_names USING (date, code)
        LEFT JOIN previous_closes USING (date, code)
        LEFT JOIN dividends USING (date, code)
        LEFT JOIN previous_values USING (date, index_id)
        LEFT JOIN index_entries USING (date, index_id)
        LEFT JOIN stock_entries USING (date, index_id, code)
        LEFT JOIN spin_offs USING (date, index_id, code)
    ), returns AS (
        SELECT *,
            (price + coalesce(spun_off / index_shares, 0)) / nullif(adjusted_close, 0) - 1
                AS price_return,
            -- A dividend is declared for a share of the day before, so a split divides it.
            coalesce(per_share * adjusted_close / (previous_close + paid_a_share), 0) AS dividend
        FROM holdings
    )
    SELECT r.date, index_id, r.code, coalesce(p.name, name_en) AS name, name_en, sector33, size,
        price, index_shares, weight,
        index_shares * adjusted_close / opening_value AS opening_weight,
        price_return, if(price_return IS NULL, NULL, dividend) AS dividend,
        price_return + dividend / nullif(adjusted_close, 0) AS total_return,
        formula = 'market_cap' AND r.date < ({TRUE_SCALE_FROM}) AS is_nominal,
        coalesce(r.is_estimated OR was_estimated OR is_spread OR l.is_estimated, false)
            OR is_default_ffw IS TRUE AS is_estimated
    FROM returns r
    JOIN indices USING (index_id)
    LEFT JOIN (SELECT date, index_id, is_estimated FROM index_levels WHERE variant = 'price') l
        USING (date, index_id)
    LEFT JOIN profiles p ON p.code = r.code AND r.date >= since AND r.date < until
"""

# Each FFW of a review, with the one in force before it: JPX's, or else our last estimate.
REVIEWED_FFWS = """
    WITH known AS (
        SELECT code, date, arg_max(base_ffw, is_official) AS previous_ffw,
            max(is_official) AS was_official
        FROM (
            SELECT code, effective_on AS date, base_ffw, false AS is_official
            FROM (FROM ffw_reviews UNION ALL BY NAME FROM late_ffw_reviews)
            UNION ALL SELECT code, date, arg_max(base_ffw, rowid), true FROM official_ffw
            GROUP BY ALL
        ) GROUP BY ALL
    )
    SELECT announced_on, effective_on, r.code, name, previous_ffw, base_ffw AS ffw,
        round(base_ffw - previous_ffw, 9) AS change, was_official, method, doc_id
    FROM ffw_reviews r
    LEFT JOIN (SELECT doc_id, name FROM reports) USING (doc_id)
    ASOF LEFT JOIN known k ON k.code = r.code AND k.date < r.effective_on
"""

VIEWS = {
    "constituent_weights": CONSTITUENT_WEIGHTS,
    "closes": CLOSES,
    "daily_constituents": DAILY_CONSTITUENTS,
    "ffw_review_changes": f"FROM ({REVIEWED_FFWS}) WHERE change <> 0",
}
