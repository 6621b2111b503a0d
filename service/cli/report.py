"""The `report` command."""

import datetime as dt
from typing import Annotated

import typer

from taildiv.core.errors import InputError, TaildivError
from taildiv.service.cli import options
from taildiv.service.cli.console import complain, note, say, warn


def report(
    context: typer.Context,
    book: options.Books = None,
    date: Annotated[
        dt.date | None, options.day_option("--date", "A stored day; by default the last.")
    ] = None,
    version: Annotated[int | None, typer.Option(help="An earlier version of the book.")] = None,
    send: Annotated[bool, typer.Option("--send", help="Mail it to the book's recipients.")] = False,
    xlsx: Annotated[
        bool, typer.Option("--xlsx", help="Write an Excel workbook too, which --send attaches.")
    ] = False,
) -> None:
    """Write the report of a stored day, as it would have read on that day."""
    from taildiv.core.results.selection import Selection
    from taildiv.service.delivery.reports import send_report
    from taildiv.service.reports.publish import write_report_of
    from taildiv.service.store.database import Store

    config, code = context.obj.config(), 0
    # Each book numbers its own versions.
    for name in config.book_names(book) if version is None else [config.book_name(book)]:
        try:
            with Store(config.database, config.folder) as store:
                asked = Selection(end=date, version=version)
                written = write_report_of(store, config, name, asked, xlsx)
            if date not in {None, written.day}:
                note(
                    f"{name}: there are no results for {date}; this is the report of {written.day}."
                )
            warn(f"{name}: {text}" for text in (*written.facts.caveats, *written.warnings))
            say("\n".join(map(str, written.paths)))
            if send:
                reached = send_report(config, name, written.day, version, written)
                say(f"{name}: sent to {', '.join(reached)}.")
        except TaildivError as error:
            complain(str(error))
            code = max(code, 2 if isinstance(error, InputError) else 1)
    raise typer.Exit(code)


COMMANDS = (report,)
