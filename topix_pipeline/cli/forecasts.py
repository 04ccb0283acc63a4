"""The commands that forecast a review, and keep score."""

import sys
from typing import Annotated, Any

import typer

from topix_pipeline.cli.answers import Json, print_answer
from topix_pipeline.cli.options import DATA, OUT, Data, File, Kind, Out, chosen_format
from topix_pipeline.folders import data_to_read

PERCENTAGES = (
    *("current_weight", "forecast_weight", "weight_change", "expected_weight_change"),
    *("index_turnover", "probability", "probability_up", "probability_down"),
    *("value_margin", "coverage_margin", "cap_margin"),
)


def forecast(
    review: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM", help="Month 01, 04, 07 or 10. Default: the next review."),
    ] = None,
    assets: Annotated[
        float | None,
        typer.Option(metavar="YEN", help="Passive assets that track TOPIX, such as 1e12."),
    ] = None,
    file: File = None,
    kind: Kind = None,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Forecast a review from what is known. It changes no table.

    A terminal gets the main trades. A pipe gets every stock as CSV, and -o writes them as CSV,
    Parquet or xlsx. From the announcement until the review takes effect, JPX's values are used.
    """
    from topix_pipeline.cli.forecast_text import main_changes, summary_lines
    from topix_pipeline.forecasting import forecast as forecasting
    from topix_pipeline.rules.reviews import Review
    from topix_pipeline.storage.export import Layout, write_frame, write_frame_file

    chosen, data = chosen_format(file, kind, "forecast"), data_to_read(data, out)
    made = forecasting.forecast(data, out, Review.from_key(review) if review else None, assets)
    # The warnings were printed as they arose.
    notes = [str(note) for note in made.notes if note not in made.warnings]
    summary = [*summary_lines(made, assets), *notes]
    if file:
        write_frame_file(made.rows, file, chosen, Layout("forecast_weight", PERCENTAGES))
        print(*summary, f"Wrote {file}.", sep="\n", file=sys.stderr)
    elif sys.stdout.isatty() and not kind:
        print(*summary, *main_changes(made, assets), sep="\n")
    else:
        write_frame(made.rows, sys.stdout)
        print(*summary, sep="\n", file=sys.stderr)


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
    from topix_pipeline.cli.reconciliation_text import distance_lines
    from topix_pipeline.cli.text import table

    if not found["reviews"]:
        lines = [
            "No review can be judged yet. That needs reports or an index from before a review, and "
            "JPX's weights, official FFWs or a basket from after it."
        ]
    else:
        shares = dict.fromkeys(("exact", "exact_by_weight", "no_change"), ".1%")
        ffws = {"stocks": ",", **shares, "brier": ".3f", "constant_brier": ".3f"}
        title = "FFWs of the companies due, and the weights' distance from JPX's"
        if not any(row["stocks"] for row in found["reviews"]):
            ffws, title = (
                {},
                "The weights' distance from JPX's. With no reports, no FFW is forecast.",
            )
        lines = [
            title,
            *table(
                found["reviews"],
                review="",
                kind="",
                **ffws,
                weights_bp=".1f",
                no_change_bp=".1f",
                in_sample="",
            ),
        ]
    if found["calibration"]:
        rows = table(found["calibration"], kind="", stocks=",", stated=".0%", came_true=".0%")
        lines += ["", "Stated probabilities", *rows]
    if found["weights"]:
        rows = distance_lines(found["weights"])
        lines += ["", "Published weights against each later file", *rows]
    return lines
