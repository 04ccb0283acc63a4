"""Answers as text for people."""

from collections.abc import Sequence

from rich.cells import cell_len

from topix_pipeline.analysis.query import Record

TOP = 5
SHOWN_HOLDERS = 30
SHOWN_CHANGES = 8
SHOWN_ADJUSTMENTS = 20
NOMINAL = "known only in proportion to the other stocks', as no share counts give their scale"
OBSERVED = {
    "published_weights": "JPX's weights",
    "baskets": "an ETF's basket, at the close",
    "shares": "its parts, with the count",
    "summaries": "its parts, with the earnings summary's count",
}
NO_STOCKS = {
    "official_close": "Correction to JPX's close",
    "days_without_weights": "Days on which the index had no weights",
}
SOURCES = {
    "review": "our estimate at the periodic review",
    "published_ffw": "given in published_ffw",
    "published_weights": "backed out of JPX's weights",
    "baskets": "backed out of an ETF's basket",
    "ffw_change": "an extraordinary review's result",
    "extraordinary_review": "an accepted extraordinary proposal",
    "strategic_holdings": "a step of the 2022 change to strategic holdings",
    "predecessor": "its predecessor's",
    "report": "our estimate from its last report before it entered TOPIX",
    "default": "an estimate: the default, as it entered TOPIX with no report",
}
# What a selection's outcome does to a stock.
OUTCOMES = {
    "passed": "passed the test",
    "under_review": "to be tested again",
    "reduced": "to be phased out",
    "continued": "still being phased out",
    "restored": "restored to full weight",
    "halted": "kept at a reduced weight",
    "held": "kept at a reduced weight",
    "stays": "staying",
    "added": "added",
    "not_added": "not added",
    "removed": "removed",
}


def table(rows: Sequence[Record], **columns: str) -> list[str]:
    """Each keyword names a column and gives its format. Text, with no format, aligns left."""
    cells = [[name.replace("_", " ") for name in columns]]
    cells += [
        ["" if row[name] is None else format(row[name], spec) for name, spec in columns.items()]
        for row in rows
    ]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(cell: str, width: int, spec: str) -> str:
        space = " " * (width - cell_len(cell))
        return space + cell if spec else cell + space

    return [
        "  " + "  ".join(map(padded, line, widths, columns.values())).rstrip() for line in cells
    ]


def stock_text(answer: Record) -> list[str]:
    """The lines that lead from a stock's holders to its weight."""
    names = dict.fromkeys(filter(None, (answer["name"], answer["english_name"])))
    lines = [f"{answer['code']} {' / '.join(names)} on {answer['date']}", ""]
    if (review := answer["review"]) and answer["holders"]:
        holders = [
            row
            | {
                "holder": " ".join(row["holder"].split())[:24],
                "counted": row["counted_shares"],
                "document": row["source_doc_id"],
            }
            for row in answer["holders"]
        ]
        if len(rest := holders[SHOWN_HOLDERS:]) > 1:
            sums = {name: sum(row[name] for row in rest) for name in ("shares", "counted")}
            others = {"holder": f"{len(rest)} more", "document": None, "reason": "see --json"}
            holders = [*holders[:SHOWN_HOLDERS], sums | others]
        lines += [
            f"Report {review['doc_id']}: year to {review['period_end']}, "
            f"filed {review['filed_on']}, "
            f"reviewed {review['announced_on']}",
            *table(holders, holder="", shares=",", counted=",", document="", reason=""),
            "",
        ]
    elif review:
        late = "was loaded after its review was published. A restatement lists its holders."
        lines += [f"Report {review['doc_id']} {late}", ""]
    steps = [*_ffw_steps(answer), *_weight_steps(answer), *_next_open_steps(answer)]
    return lines + [f"{label:<18}{text}" for label, text in steps]


def _review_steps(review: Record, chances: list[Record]) -> list[tuple[str, str]]:
    """JPX's rule on what the reports show, and apart from it what our model adds."""
    allowed, cancelled = review["allowance_shares"] or 0, review["cancelled_shares"] or 0
    non_free_float, listed = (
        review["non_free_float_shares"] - allowed - cancelled,
        review["listed_shares"] - cancelled,
    )
    rule = f"1 − {non_free_float:,} ÷ {listed:,} = {1 - non_free_float / listed:.5f}"
    rounded = f", rounded up to {review['raw_ffw']:.2f}"
    steps = [("JPX's rule", rule if allowed else rule + rounded)]
    if cancelled:
        steps.append(("", f"after the cancellation of {cancelled:,} shares since the year end"))
    model = []
    if allowed:
        model.append(
            f"less {allowed / listed:.5f} for unreported holders = "
            f"{review['raw_float']:.5f}{rounded}"
        )
    if review["method"] != "from the report":
        model.append(f"{review['base_ffw']:.2f} {review['method']}")
    if chances:
        model.append(
            "chances: " + ", ".join(f"{c['ffw']:.2f} {c['probability']:.0%}" for c in chances)
        )
    return steps + [("" if at else "Our model", text) for at, text in enumerate(model)]


def _ffw_steps(answer: Record) -> list[tuple[str, str]]:
    steps = []
    if review := answer["review"]:
        steps += _review_steps(review, answer["chances"])
    if ffw := answer["ffw"]:
        steps.append(("FFW", f"{ffw['base_ffw']:.5f} from {ffw['date']}: {SOURCES[ffw['source']]}"))
        used = (answer["weight"] or {}).get("ffw") or ffw["official_ffw"]
        listed = answer["liquidity"]
        if (used and abs(used / ffw["base_ffw"] - 0.75) < 1e-6) or (listed and not used):
            why = (
                f"{listed['reason'].replace('_', ' ')}, from {listed['effective_on']}"
                if listed
                else "the official FFW shows it"
            )
            steps.append(("Liquidity factor", f"0.75: {why}"))
        else:
            steps.append(("Liquidity factor", "none"))
    else:
        steps.append(("FFW", "not known"))
    if coming := answer["next_review"]:
        steps.append(
            (
                "Next",
                f"{coming['base_ffw']:.2f} from {coming['effective_on']}, on {coming['doc_id']}",
            )
        )
    return steps


def _weight_steps(answer: Record) -> list[tuple[str, str]]:
    weight, change = answer["weight"], answer["last_change"]
    decision = answer["selection"]
    decided = (
        f": {OUTCOMES[decision['outcome']]} as of {decision['effective_on']}, {decision['reason']}"
        if decision
        else ""
    )
    if not weight:
        left = ""
        if change:
            why = f"it has no {change['lacks']}" if change["lacks"] else change["reason"]
            left = f", since {change['date']} ({why})"
        return [("Weight", f"none: not in {answer['index_id']}{left}{decided}")]
    cap = answer["cap"]
    measured = (
        f": {cap['weight']:.2%} on {cap['base_date']}"
        if cap and cap["weight"] and weight["cap_ratio"] < 1
        else ""
    )
    parts = [weight[name] for name in ("listed_shares", "ffw", "cap_ratio", "transition_factor")]
    if change["adjustment_factor"] is not None:
        origin = f"adjustment factor {change['adjustment_factor']:,.4f} × 10,000"
    elif (
        None not in parts
        and abs(parts[0] * parts[1] * parts[2] * parts[3] - weight["index_shares"]) < 1
    ):
        origin = f"{parts[0]:,.0f} listed × " + " × ".join(f"{part:.5g}" for part in parts[1:])
    else:
        origin = "as observed, with the changes since"
    shares, total = f"{weight['index_shares']:,.0f}: {origin}", f"¥{weight['market_value']:,.0f}"
    if answer["is_nominal"]:
        shares, total = NOMINAL, "the index's market value"
    price = f"¥{weight['price']:,.10g} ({weight['price_source'].replace('_', ' ')})"
    value = f"{price} × index shares ÷ {total}"
    if weight["is_default_ffw"]:
        value += ". An estimate, as its FFW is the default"
    if weight["is_estimated"]:
        value += ". An estimate, as that day's closes hold dividends that were spread by value"
    return [
        ("Cap ratio", f"{weight['cap_ratio']:.5g}{measured}"),
        ("Transition factor", f"{weight['transition_factor']:.5g}{decided}"),
        ("Index shares", shares),
        *_evidence_steps(answer),
        ("Weight", f"{weight['weight']:.4%} of {answer['index_id']}: {value}"),
    ]


def _next_open_steps(answer: Record) -> list[tuple[str, str]]:
    if not (row := answer["next_open"]):
        return []
    why = row["reason"].replace("_", " ") if row["reason"] else "no change of its own"
    weight = f"{row['opening_weight']:.4%} of {answer['index_id']}"
    text = f"{row['date']}, provisional: {weight} ({row['weight_change'] * 1e4:+z.2f} bp), {why}"
    steps = [("Next open", text + (". An estimate" if row["is_estimated"] else ""))]
    if row["reason"] and row["index_shares"] and not row["is_nominal"]:
        steps.append(("", f"{row['index_shares']:,.0f} index shares at ¥{row['price']:,.10g}"))
    return steps


def _evidence_steps(answer: Record) -> list[tuple[str, str]]:
    if not (observation := answer["observation"]):
        return []
    source = f"{OBSERVED[observation['source']]} of {observation['observed_on']}"
    basis = f"{source}, used from {observation['used_from']}"
    changes = [
        f"{row['date']} {row['reason'].replace('_', ' ')}: {_size(row, answer)} in TOPIX"
        for row in answer["changes_since"]
    ]
    if len(changes) > SHOWN_CHANGES:
        changes = [f"{len(changes) - SHOWN_CHANGES} earlier, in --json", *changes[-SHOWN_CHANGES:]]
    last = answer["last_change"]
    none = f"none; the last was on {last['date']}: {last['reason'].replace('_', ' ')}"
    if last["share_change"] and last["reason"] != "opening":
        none += f", {_percentage(last)}"
    labels = ["Changes since", *[""] * len(changes)]
    steps = [("Rests on", basis), *zip(labels, changes or [none], strict=False)]
    shown = [
        (row["date"], row["reason"]) for row in answer["changes_since"][-SHOWN_CHANGES:] or [last]
    ]
    if (large := answer["last_large_change"]) and (large["date"], large["reason"]) not in shown:
        text = f"{large['date']} {large['reason'].replace('_', ' ')}: {_percentage(large)}"
        steps.append(("Last large change", text))
    return steps


def _size(change: Record, answer: Record) -> str:
    """A change in index shares: in shares, or as a percentage where those are nominal."""
    return _percentage(change) if answer["is_nominal"] else f"{change['share_change']:+,.0f}"


def _percentage(change: Record) -> str:
    if not (before := change["index_shares"] - change["share_change"]):
        return "added"
    size = change["share_change"] / before
    return f"{size:+.2%}" if abs(size) >= 1e-4 else f"{size:+.4%}"


def _extremes(rows: list[Record]) -> list[Record]:
    return rows if len(rows) <= 2 * TOP else rows[:TOP] + rows[-TOP:]


def _label(other: Record) -> str:
    reason: str = other["reason"]
    return NO_STOCKS.get(reason, reason.replace("_", " "))


def day_text(answer: Record) -> list[str]:
    """The lines that explain an index's move on one day."""
    levels = answer["levels"]
    bases = dict.fromkeys(("previous_base_market_value", "base_market_value"), ",.0f")
    lines = [
        f"{answer['index_id']} on {answer['date']}"
        + (" (rebased)" if levels[0]["is_rebased"] else ""),
        *table(
            levels,
            variant="",
            level=",.2f",
            points="+.2f",
            change="+.2%",
            **({} if answer["is_nominal"] else bases),
        ),
    ]
    if levels[0]["is_estimated"]:
        lines.append(
            "This move is an estimate: dividends were spread by value, or size classes are old."
        )
    if not answer["previous_date"]:
        return [*lines, "", "The index opened on this day."]
    lines += ["", "Stocks that moved it most"]
    lines += table(
        _extremes(answer["stocks"]), code="", name="", weight=".2%", change="+.2%", points="+.3f"
    )
    lines += ["", "Sectors that moved it most"]
    lines += table(_extremes(answer["sectors"]), sector33="", name="", weight=".2%", points="+.3f")
    lines += [f"{_label(row)}: {row['points']:+.3f} points" for row in answer["other"]]
    if not answer["adjustments"]:
        return [*lines, "", "No base market value was adjusted."]
    return [*lines, "", *_adjustment_lines(answer["adjustments"], answer["is_nominal"])]


def _adjustment_lines(rows: list[Record], is_nominal: bool) -> list[str]:
    in_yen = {"share_change": "+,.0f", "price": ",.2f", "amount": "+,.0f", "dividend": ",.0f"}
    unit = "basis points of the index" if is_nominal else "yen and basis points of the index"
    columns = {"code": "", "name": "", "reason": "", **({} if is_nominal else in_yen)}
    lines = [f"Base market value adjustments, largest first, in {unit}"]
    lines += table(rows[:SHOWN_ADJUSTMENTS], **columns, bp="+.2f")
    if rest := rows[SHOWN_ADJUSTMENTS:]:
        total = sum(row["bp"] for row in rest)
        lines.append(f"  {len(rest):,} more, of {total:+.2f} bp together, are in --json.")
    return lines


def period_text(answer: Record) -> list[str]:
    """The lines that explain an index's return over a period, or one stock's part of it."""
    lines = [
        f"{answer['index_id']} from {answer['first']} to {answer['last']}"
        + (" (rebased)" if answer["is_rebased"] else ""),
        f"  {answer['variant'].replace('_', ' ')} {answer['change']:+.2%}: from "
        f"{answer['previous_level']:,.2f} at the close of {answer['previous_date']} "
        f"to {answer['level']:,.2f}",
    ]
    if answer["is_estimated"]:
        lines.append(
            "Some parts are estimates: dividends were spread by value, size classes are old, "
            "or an FFW is the default."
        )
    figures = {"price_return": "+.2%", "total_return": "+.2%", "bp": "+z,.2f"}
    if answer["variant"] == "price":
        del figures["total_return"]
    if "code" in answer:
        return [*lines, "", *_stock_period_lines(answer, figures)]
    stocks = answer["stocks"]
    sums = [{"part": "All stocks", "bp": sum(row["bp"] for row in stocks)}]
    if answer["variant"] != "price":
        dividends = sum(row["dividend_bp"] for row in stocks)
        sums = [
            {"part": "All stocks' prices", "bp": sums[0]["bp"] - dividends},
            {"part": "All stocks' dividends", "bp": dividends},
        ]
    sums += [{"part": _label(row), "bp": row["bp"]} for row in answer["other"]]
    sums.append({"part": "The index", "bp": answer["change"] * 1e4})
    return [
        *lines,
        "",
        f"Stocks that moved it most, of {len(stocks):,}, with their returns while in the index",
        *table(_extremes(stocks), code="", name="", average_weight=".2%", **figures),
        "",
        f"Sectors that moved it most, of {len(answer['sectors'])}",
        *table(
            _extremes(answer["sectors"]), sector33="", name="", average_weight=".2%", bp="+z,.2f"
        ),
        "",
        *table(sums, part="", bp="+z,.2f"),
    ]


def _stock_period_lines(answer: Record, figures: dict[str, str]) -> list[str]:
    if not (stock := answer["stock"]):
        return [f"{answer['code']} was not in {answer['index_id']} on any of those days."]
    days = sorted(answer["days"], key=lambda day: -day["bp"])
    changes = [
        row | {"reason": row["reason"].replace("_", " "), "change": _size(row, answer)}
        for row in answer["changes"][-SHOWN_CHANGES:]
    ]
    lines = [
        *table([stock], code="", name="", days=",", average_weight=".4%", **figures),
        "",
        "Its best and worst days",
        *table(_extremes(days), date="", opening_weight=".4%", **figures),
        "",
    ]
    if not changes:
        return [*lines, "Its index shares did not change."]
    lines += ["Changes to its index shares", *table(changes, date="", reason="", change=">")]
    if earlier := len(answer["changes"]) - len(changes):
        lines.append(f"  {earlier} earlier ones are in --json.")
    return lines
