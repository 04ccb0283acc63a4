"""What each older format's rows need, once the new tables and columns have been added."""

_FORMAT_1_TABLES = """
    adjustments anchors cap_ratios checked_holdings concentration_notices constituent_weights
    corporate_actions dividend_payments dividends edinet_files events extraordinary_proposals
    ffw_history ffw_overrides ffw_reviews filing_notes float_comparison foreign_limits
    ftse_float ftse_holders holdings implied_ffw index_levels index_members index_prices
    index_shares indices issuer_names level_gaps liquidity_list liquidity_lists listed_shares
    market_values membership non_free_float official_ffw prices published_cap_ratios
    published_ffw published_levels published_weights reports restated_levels restated_rows
    securities selections shares stock_profiles tradable_values transition_list weight_gaps
""".split()  # noqa: SIM905
_NEW_IN_FORMAT_2 = """
    basket_anchors basket_changes basket_days basket_prices baskets cap_ratios_in_force closes
    dividends_taken forecasts liquidity_lists_in_force observations selections_in_force
    share_counts stakes summaries transition_lists
""".split()  # noqa: SIM905
_NEW_IN_FORMAT_3 = ["basket_dividends", "basket_faults", "basket_month_ends"]
# Any other table in a database of that format is its user's own.
TABLES_OF_FORMAT = {
    1: _FORMAT_1_TABLES,
    2: _FORMAT_1_TABLES + _NEW_IN_FORMAT_2,
    3: _FORMAT_1_TABLES + _NEW_IN_FORMAT_2 + _NEW_IN_FORMAT_3,
}

_TO_FORMAT_2 = """
    INSERT INTO selections_in_force BY NAME FROM selections;
    INSERT INTO liquidity_lists_in_force BY NAME FROM liquidity_lists;
    INSERT INTO cap_ratios_in_force BY NAME FROM cap_ratios;

    -- Format 1 passed over inputs that came late. Their consequences are worked out now.
    INSERT INTO meta.state
    SELECT 'revised_from', strftime(min(date), '%Y-%m-%d') FROM meta.input_changes
    HAVING count(*) > 0;

    -- What total return took is the payments of today, less those that came or changed late.
    INSERT INTO dividends_taken BY NAME
    WITH payments AS (
        SELECT code, ex_date, date, reason, per_share FROM dividend_payments
        UNION ALL
        SELECT item, (content ->> 'ex_date')::DATE, date, content ->> 'reason',
            -copies * (content ->> 'per_share')::DOUBLE
        FROM meta.input_changes WHERE input = 'dividends'
    )
    SELECT date, code, ex_date, date AS due_on, reason, round(sum(per_share), 10) AS per_share
    FROM payments
    WHERE ex_date > (SELECT min(date) FROM index_levels)
        AND date <= (SELECT max(date) FROM index_levels)
    GROUP BY ALL HAVING abs(sum(per_share)) > 1e-9 ORDER BY ALL;

    -- A weights file first counted on the first day after it that re-anchored TOPIX.
    INSERT INTO observations
    SELECT used_on, max(observed_on), 'published_weights' FROM (
        SELECT a.date AS observed_on, min(s.date) AS used_on
        FROM (SELECT DISTINCT date FROM anchors) a, (
            SELECT DISTINCT date, reason FROM index_shares WHERE index_id = 'topix'
        ) s
        WHERE (s.date > a.date AND s.reason IN ('published_weights', 'late_input'))
            OR (s.date = a.date AND s.reason = 'opening' AND NOT EXISTS (
                FROM meta.state WHERE key = 'settings' AND (value ->> 'start') IS NOT NULL
            ))
        GROUP BY ALL
    ) GROUP BY ALL ORDER BY ALL;

    INSERT INTO meta.state
    SELECT 'format_1_through', value FROM meta.state WHERE key = 'calculated_through';

    CREATE TABLE meta.tables (name VARCHAR, version VARCHAR, built_from VARCHAR, warnings VARCHAR);
    DELETE FROM meta.state WHERE key IN ('stale', 'listing', 'last_priced_day', 'last_review');
"""

_TO_FORMAT_3 = """
    ALTER TABLE baskets ALTER quantity DROP NOT NULL;
    ALTER TABLE baskets ALTER price DROP NOT NULL;
    UPDATE dividend_payments SET source = if(is_derived, 'summaries', 'dividends');

    UPDATE meta.tables SET built_from = NULL;
    ALTER TABLE meta.tables ADD planned_through DATE;

    -- An index that has been taken out of topix.toml is no longer in `settings`, and ends early.
    INSERT INTO meta.state
    SELECT 'indices_through', json_group_object(id, day)::VARCHAR FROM (
        SELECT id, if(
            contains(settings, '"' || id || '":') OR NOT list_contains(own_ids, id),
            through::DATE,
            (SELECT max(date) FROM index_levels WHERE index_id = id)
        ) AS day
        FROM (SELECT unnest(value::JSON::VARCHAR[]) AS id FROM meta.state WHERE key = 'index_ids'),
            (SELECT value AS through FROM meta.state WHERE key = 'calculated_through'),
            (SELECT value AS settings FROM meta.state WHERE key = 'settings'),
            (SELECT coalesce(list(split_part(item, '.', 2)), []) AS own_ids FROM meta.input_changes
                WHERE input = 'topix.toml' AND item GLOB 'indices.*.formula')
    ) WHERE day IS NOT NULL HAVING count(*) > 0;
    DELETE FROM meta.state WHERE key IN ('loaded_from', 'version', 'index_ids', 'last_review');
"""

_TO_FORMAT_4 = """
    -- Earlier formats kept only a message's English.
    ALTER TABLE meta.warnings ADD kind VARCHAR;
    ALTER TABLE meta.warnings ADD content VARCHAR;
    UPDATE meta.warnings SET content = json_object('text', message), kind = if(
        contains(message, 'changed for days already published'),
        'changed_input_as_written', 'as_written'
    );
    UPDATE meta.tables t SET warnings = (
        SELECT coalesce(json_group_object(key, [
            {'kind': if(key = 'notes', 'note_as_written', 'as_written'), 'values': {'text': text}}
            FOR text IN value::VARCHAR[]
        ]), '{}') FROM json_each(t.warnings) WHERE key <> 'contract'
    );

    DELETE FROM meta.state WHERE key = 'net_prices_through';
    INSERT INTO meta.state
    SELECT 'earlier_release_through', value FROM meta.state
    WHERE key = 'calculated_through' AND EXISTS (FROM basket_days);

    -- They also kept each change that a later one had undone.
    CREATE OR REPLACE TABLE meta.input_changes AS
    SELECT input, date, item, content, sum(copies)::BIGINT AS copies FROM meta.input_changes
    GROUP BY ALL HAVING sum(copies) <> 0 ORDER BY ALL;
"""

# MIGRATIONS[n] takes a database from format n to n + 1.
MIGRATIONS = {1: _TO_FORMAT_2, 2: _TO_FORMAT_3, 3: _TO_FORMAT_4}
