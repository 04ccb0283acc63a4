"""The commands that forecast a review, and keep score."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from topix_pipeline.cli.answers import Json, print_answer
from topix_pipeline.cli.options import DATA, OUT, Data, Out
from topix_pipeline.folders import data_to_read

if TYPE_CHECKING:
    from topix_pipeline.forecasting.forecast import Forecast


def forecast(
    review: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM", help="Month 01, 04, 07 or 10. Default: the next review."),
    ] = None,
    assets: Annotated[
        float | None,
        typer.Option(metavar="YEN", help="Passive assets that track TOPIX, such as 1e12."),
    ] = None,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Forecast a review from what is known, as CSV. It changes no table."""
    from topix_pipeline.forecasting import forecast as forecasting
    from topix_pipeline.rules.reviews import Review
    from topix_pipeline.storage.export import write_frame

    data = data_to_read(data, out)
    made = forecasting.forecast(data, out, Review.from_key(review) if review else None, assets)
    write_frame(made.rows, sys.stdout)
    print(*_summary(made, assets), *made.notes, sep="\n", file=sys.stderr)


def _summary(made: "Forecast", assets: float | None) -> list[str]:
    rows, review = made.rows, made.review
    changed = (rows["current_ffw"] != rows["forecast_ffw"]) & rows["current_ffw"].notna()
    lines = [
        f"The review of {review.key}: announced {review.announced_on:%F}, effective "
        f"{review.effective_on:%F}.",
        f"{rows['is_due'].sum():,} companies are due, {rows['is_report_missing'].sum():,} of them "
        f"with no report yet. FFWs that change, by our estimate: {changed.sum():,}.",
    ]
    if "index_turnover" in rows and len(rows):
        outcomes = rows["selection"].value_counts().sort_index()
        if len(outcomes):
            counts = (f"{count:,} {name.replace('_', ' ')}" for name, count in outcomes.items())
            lines.append(f"Selection: {', '.join(counts)}.")
        turnover = rows["index_turnover"].iloc[0]
        yen = f", ¥{turnover * assets:,.0f}" if assets else ""
        lines.append(f"One-way turnover: {turnover:.3%}{yen}.")
    return lines


def backtest(
    since: Annotated[
        str | None, typer.Option("--from", metavar="YYYY-MM", help="The first review to replay.")
    ] = None,
    as_json: Json = False,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Score past forecasts and weights against what JPX later published."""
    from topix_pipeline.forecasting import backtest as replaying
    from topix_pipeline.rules.reviews import Review

    data = data_to_read(data, out)
    found = replaying.backtest(data, out, Review.from_key(since) if since else None)
    print_answer(found, _backtest_text, as_json)


def _backtest_text(found: dict[str, Any]) -> list[str]:
    from topix_pipeline.cli.text import table

    if not found["reviews"]:
        lines = [
            "No review can be judged yet. That needs reports or an index from before a review, and "
            "JPX's weights, official FFWs or a basket from after it."
        ]
    else:
        shares = dict.fromkeys(("exact", "exact_by_weight", "no_change"), ".1%")
        lines = [
            "FFWs of the companies due, and the weights' distance from JPX's",
            *table(
                found["reviews"],
                review="",
                kind="",
                stocks=",",
                **shares,
                brier=".3f",
                constant_brier=".3f",
                weights_bp=".1f",
                no_change_bp=".1f",
                in_sample="",
            ),
        ]
    if found["calibration"]:
        rows = table(found["calibration"], kind="", stocks=",", stated=".0%", came_true=".0%")
        lines += ["", "Stated probabilities", *rows]
    if found["weights"]:
        rows = table(
            found["weights"], date="", stocks=",", misplaced_bp=".1f", drifted_file_bp=".1f"
        )
        lines += ["", "Published weights against each later file", *rows]
    return lines
