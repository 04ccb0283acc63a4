"""Which columns each column is made from, and the UI's view of the main tables."""

from collections.abc import Sequence
from urllib.parse import quote

from topix_pipeline.assets import graph
from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.contracts.table import dtypes_of
from topix_pipeline.runs.table import in_order

MAIN_CHAIN = "topix/main_chain"
# These lead from the funds' baskets into the main chain, at `index_shares`.
FROM_BASKETS = ("baskets", "basket_days")

# Calculated columns. Any other comes from the columns of its own name in the table's sources.
DERIVED = {
    "corporate_actions.adjusted_on": "events.date events.type events.announced_on",
    "corporate_actions.ratio": "events.ratio prices.adj_factor",
    "listed_shares.listed_shares": (
        "share_counts.listed_shares corporate_actions.shares corporate_actions.ratio"
    ),
    "share_counts.listed_shares": (
        "shares.listed_shares summaries.issued_shares reports.issued_shares"
    ),
    "listed_shares.split_factor": "corporate_actions.ratio",
    "dividend_payments.per_share": (
        "dividends.estimated dividends.previous dividends.actual summaries.forecast_fy "
        "summaries.paid_fy"
    ),
    "dividend_payments.date": "dividends.ex_date dividends.announced_on",
    "anchors.index_shares": "published_weights.weight closes.close",
    "anchors.implied_ffw": "published_weights.weight closes.close listed_shares.listed_shares",
    "official_ffw.base_ffw": "published_ffw.ffw anchors.implied_ffw corporate_actions.ffw",
    "non_free_float.holder": "checked_holdings.name reports.name",
    "non_free_float.holder_class": "checked_holdings.name checked_holdings.kind",
    "non_free_float.counted_shares": "checked_holdings.shares checked_holdings.name stakes.shares",
    "ffw_reviews.announced_on": "reports.period_end reports.filed_on",
    "ffw_reviews.listed_shares": "reports.issued_shares",
    "ffw_reviews.non_free_float_shares": "non_free_float.counted_shares",
    "ffw_reviews.base_ffw": "non_free_float.counted_shares reports.issued_shares",
    "selections_in_force.traded_value_ratio": (
        "prices.traded_value prices.close ffw_history.base_ffw"
    ),
    "selections_in_force.float_market_value": (
        "prices.close listed_shares.listed_shares ffw_history.base_ffw"
    ),
    "membership.is_member": "stock_profiles.market corporate_actions.type "
    "selections_in_force.outcome",
    "membership.transition_factor": "selections_in_force.outcome",
    "index_prices.price": "closes.quote closes.close closes.base_price corporate_actions.ratio",
    "index_shares.ffw": "ffw_history.base_ffw entrant_ffws.base_ffw liquidity_lists_in_force.code",
    "index_shares.index_shares": "listed_shares.listed_shares ffw_history.base_ffw "
    "cap_ratios_in_force.cap_ratio membership.transition_factor anchors.index_shares",
    "market_values.market_value": "index_shares.index_shares index_prices.price",
    "constituent_weights.weight": (
        "index_shares.index_shares index_prices.price market_values.market_value"
    ),
    "adjustments.amount": "index_shares.share_change index_prices.price corporate_actions.price",
    "adjustments.dividend": "index_shares.index_shares dividends_taken.per_share",
    "adjustments.net_dividend": "index_shares.index_shares dividends_taken.per_share",
    "index_levels.base_market_value": "market_values.market_value adjustments.amount "
    "adjustments.dividend adjustments.net_dividend published_levels.close",
    "daily_constituents.opening_weight": "constituent_weights.index_shares index_prices.price "
    "adjustments.amount",
    "daily_constituents.price_return": "index_prices.price adjustments.amount",
    "daily_constituents.dividend": "dividends_taken.per_share",
    "daily_constituents.total_return": "index_prices.price adjustments.amount "
    "dividends_taken.per_share",
    "daily_constituents.name_en": "baskets.name",
    "next_open.opening_weight": "index_shares.index_shares index_prices.price "
    "corporate_actions.ratio ffw_history.base_ffw basket_changes.index_shares",
    "ffw_review_changes.ffw": "ffw_reviews.base_ffw",
    "ffw_review_changes.previous_ffw": "ffw_reviews.base_ffw official_ffw.base_ffw",
    "index_levels.level": "market_values.market_value adjustments.amount",
    "index_levels.level_exact": "market_values.market_value adjustments.amount",
}


def column_sources(name: str, sources: Sequence[str]) -> dict[str, list[tuple[str, str]]]:
    """For each of a table's columns, the tables and columns that it comes from."""
    tables, found = [source for source in sources if source in TABLES], {}
    for column in dtypes_of(TABLES[name]):
        derived = [each.partition(".")[::2] for each in DERIVED.get(f"{name}.{column}", "").split()]
        copied = [(table, column) for table in tables if column in dtypes_of(TABLES[table])]
        if derived or copied:
            found[column] = derived or copied
    return found


def main_chain_view(with_baskets: bool) -> str:
    """The path in the UI that shows the main chain, with each of its groups open."""
    more = FROM_BASKETS if with_baskets else ()
    selection = " or ".join([f'tag:"{MAIN_CHAIN}"="true"', *(f'key:"{name}"' for name in more)])
    shown = (t for t in in_order(graph.EVERYTHING) if t.is_in_main_chain or t.name in more)
    # The UI draws a group as a closed bar, unless the address has the group's id.
    groups = ",".join(dict.fromkeys(f"global@global:{table.stage}" for table in shown))
    return f"/asset-groups~{quote(selection, safe='')}/?expanded={quote(groups, safe='')}"
