"""The `query` command."""

import datetime as dt
import json
import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from taildiv.service.cli import options
from taildiv.service.cli.console import note, terminal_width, warn
from taildiv.service.cli.output import Out, Style, chosen_style, destination, save

if TYPE_CHECKING:
    from taildiv.service.query.request import Request


def query(
    context: typer.Context,
    table: Annotated[
        str | None, typer.Argument(help="Such as summary, daily or alerts. Leave out for a list.")
    ] = None,
    book: options.Book = None,
    strategy: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only these; repeat, or use commas.")
    ] = None,
    symbol: Annotated[str | None, typer.Option(help="Only this symbol.")] = None,
    start: Annotated[dt.date | None, options.day_option("--from", "The first day.")] = None,
    end: Annotated[
        dt.date | None, options.day_option("--to", "The last day, or the day of a one-day table.")
    ] = None,
    version: Annotated[int | None, typer.Option(help="An earlier version of the book.")] = None,
    by: Annotated[
        Literal["year", "quarter", "month"] | None,
        typer.Option(help="Split summary or attribution."),
    ] = None,
    benchmark: Annotated[
        str | None, typer.Option(metavar="NAME", help="The strategy to measure against.")
    ] = None,
    style: Style = "table",
    out: Out = None,
) -> None:
    """Print a table of stored results, or write it to a file."""
    from taildiv.core.results.selection import Selection
    from taildiv.service.query.request import Request
    from taildiv.service.query.tables import check_filters
    from taildiv.service.store.books import book_names
    from taildiv.service.store.database import Store

    if table is None:
        _list_tables()
        return
    style = chosen_style(context, style, out)
    config = context.obj.config()
    with Store(config.database, config.folder) as store, store.read() as session:
        # A book that has left the configuration can still be read.
        name = book if book and book in book_names(session) else config.book_name(book)
        selection = Selection.parse(
            strategy=strategy,
            symbol=symbol,
            start=start,
            end=end,
            version=version,
            by=by,
            benchmark=benchmark,
        )
        request = Request(session, name, selection, config=config.books.get(name))
        check_filters(table, request)
        if style == "xlsx":
            from taildiv.service.query.sheets import table_workbook

            save(table_workbook(table, request), out)
        else:
            with destination(out):
                _print_table(table, request, style)
        warn(request.caveats)


def _list_tables() -> None:
    from taildiv.service.cli.layout import wrap
    from taildiv.service.query.tables import TABLES

    width = terminal_width() or sys.maxsize
    for name, one in TABLES.items():
        print(f"{name:15}" + f"\n{'':15}".join(wrap(one.description, width - 15)))


def _print_table(table: str, request: "Request", style: str) -> None:
    from taildiv.service.cli.tables import as_text
    from taildiv.service.query import export, tables

    if style == "csv":
        for number, block in enumerate(tables.read_blocks(table, request)):
            export.write_csv(block, sys.stdout, header=number == 0)
        return
    rows = tables.query(table, request)
    if style == "json":
        print(json.dumps(export.records(rows), allow_nan=False))
    else:
        print(as_text(rows, table, request.currency))
        if rows.empty:
            note("No rows.")
