"""The commands that answer an analyst's questions."""

import json
from collections.abc import Callable
from typing import Annotated, Any

import typer

from topix_pipeline.cli.options import DATA, OUT, Data, Out, day_option
from topix_pipeline.errors import InputError, TopixError

Json = Annotated[bool, typer.Option("--json", help="For programs.")]


def print_answer(answer: Any, as_text: Callable[[Any], list[str]], as_json: bool) -> None:
    """Print an answer as JSON, or as the lines that `as_text` makes of it."""
    print(
        json.dumps(answer, ensure_ascii=False, default=str, indent=1)
        if as_json
        else "\n".join(as_text(answer))
    )


def explain(
    stock: Annotated[
        str | None,
        typer.Argument(metavar="[CODE]", help="A code or part of a name. None: the index."),
    ] = None,
    date: Annotated[str | None, day_option("--date", "Default: the last day.")] = None,
    first: Annotated[
        str | None, day_option("--from", "A period's first day. Its own return is included.")
    ] = None,
    last: Annotated[str | None, day_option("--to", "Its last day. Default: the latest.")] = None,
    variant: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A period's price (default), total_return or net_total_return."
        ),
    ] = None,
    index: Annotated[str, typer.Option("--index", metavar="ID", help="The index.")] = "topix",
    as_json: Json = False,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Show why a stock has its weight, or what moved an index on a day or over a period."""
    from topix_pipeline.analysis.days import named_day
    from topix_pipeline.analysis.explain import explain_day, explain_period, explain_stock
    from topix_pipeline.cli.text import day_text, period_text, stock_text
    from topix_pipeline.storage.reading import reading

    is_period = first is not None or last is not None
    if is_period and date is not None:
        raise InputError("--date is for one day. Leave out --from and --to, or --date.")
    if variant and not is_period:
        raise InputError("--variant is for a period. For one day, give it to --from and to --to.")
    with reading(out) as connection:
        day = named_day(connection, date, "--date", index)
        if is_period:
            days = (
                named_day(connection, first, "--from", index),
                named_day(connection, last, "--to", index),
            )
            answer = explain_period(connection, *days, index, variant or "price", stock)
            print_answer(answer, period_text, as_json)
        elif stock is None:
            print_answer(explain_day(connection, day, index), day_text, as_json)
        else:
            print_answer(explain_stock(connection, stock, day, index), stock_text, as_json)


def reconcile(as_json: Json = False, data: Data = DATA, out: Out = OUT) -> None:
    """Compare the stored levels, weights and FFWs with JPX's."""
    from topix_pipeline.analysis.gaps import reconciliation
    from topix_pipeline.cli.reconciliation_text import reconciliation_text
    from topix_pipeline.storage.reading import reading

    with reading(out) as connection:
        print_answer(reconciliation(connection), reconciliation_text, as_json)


def status(as_json: Json = False, data: Data = DATA, out: Out = OUT) -> None:
    """Show what is stored, how fresh it is, and any open warnings.

    It exits with 1 if the index is behind, or if a check stopped the last run.
    """
    from topix_pipeline.analysis.status import status as status_of
    from topix_pipeline.cli.summary import status_lines
    from topix_pipeline.runs.failures import last_failure
    from topix_pipeline.storage.database import DATABASE
    from topix_pipeline.storage.reading import reading

    if not (out / DATABASE).exists() and (failure := last_failure(out)):
        raise TopixError(f"Nothing is published yet, as the last run failed: {failure}")
    with reading(out) as connection:
        found = status_of(connection, out)
    print_answer(found, lambda answer: status_lines(answer, out), as_json)
    if found["failure"] or (found["index"] and found["index"]["days_behind"]):
        raise typer.Exit(1)
