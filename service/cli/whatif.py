"""The `whatif` command."""

import datetime as dt
import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from taildiv.service.cli import options
from taildiv.service.cli.console import note, say, warn, wrapped
from taildiv.service.cli.output import Out, Style, chosen_style, destination, save

if TYPE_CHECKING:
    from taildiv.core.results.whatif import WhatIf


def whatif(
    context: typer.Context,
    book: options.Book = None,
    strategy: Annotated[
        str | None, typer.Option(metavar="NAME", help="The portfolio; by default your own.")
    ] = None,
    date: Annotated[
        dt.date | None, options.day_option("--date", "The close; by default the last.")
    ] = None,
    weight: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL=W", help="A new weight, such as AAPL=0.1. Repeat for more."),
    ] = None,
    trade: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL=AMOUNT", help="Buy for this much money; negative sells."),
    ] = None,
    to_limit: Annotated[
        bool, typer.Option("--to-limit", help="Sell the least that meets the VaR limits.")
    ] = False,
    toward: Annotated[
        str | None, typer.Option(metavar="STRATEGY", help="Trade to this model's latest target.")
    ] = None,
    version: Annotated[int | None, typer.Option(help="An earlier version of the book.")] = None,
    style: Style = "table",
    out: Out = None,
) -> None:
    """Try trades, and see the risk before and after. Stores nothing."""
    from taildiv.core.results.close import whatif as tried
    from taildiv.core.results.selection import Selection
    from taildiv.core.results.trading import Changes
    from taildiv.service.query.export import as_data, trade_rows, write_csv
    from taildiv.service.query.request import Request
    from taildiv.service.store.books import book_names
    from taildiv.service.store.database import Store

    changes = Changes.parse(weight, trade, to_limit, toward)
    style = chosen_style(context, style, out)
    config = context.obj.config()
    with Store(config.database, config.folder) as store, store.read() as session:
        name = book if book and book in book_names(session) else config.book_name(book)
        selection = Selection.parse(strategy, end=date, version=version)
        request = Request(session, name, selection, config=config.books.get(name))
        found = tried(request.query, changes)
    if style == "xlsx":
        from taildiv.service.query.sheets import whatif_workbook

        save(whatif_workbook(found, request), out)
    else:
        with destination(out):
            if style == "json":
                print(json.dumps(as_data(found, request), allow_nan=False))
            elif style == "csv":
                write_csv(trade_rows(found), sys.stdout)
            else:
                say(as_text(found))
    for remark in found.remarks if style in {"csv", "xlsx"} else ():
        note(remark)
    if style == "table" and changes == Changes():
        note("To try trades, give --weight, --trade, --to-limit or --toward.")
    warn(request.caveats)


def as_text(found: "WhatIf") -> str:
    """Lay out the figures, the limits and the trades."""
    from taildiv.core.results import formats as fmt

    worth = f"{fmt.whole(found.value)} {found.currency or ''}".strip()
    title = f"{found.strategy} at the close of {fmt.day(found.date)}"
    title += f", net value {worth}" * fmt.known(found.value)
    parts = [wrapped(title), _figures(found)]
    parts += [_limits(found)] if len(found.limits) else []
    parts += [_trades(found)] if len(found.trades) else []
    return "\n\n".join([*parts, wrapped("\n".join(found.remarks))]).rstrip()


def _figures(found: "WhatIf") -> str:
    from taildiv.core.results import formats as fmt
    from taildiv.service.cli.tables import aligned
    from taildiv.service.query.export import figure_names

    sides, money = (found.before, found.after), fmt.known(found.value)
    unit = found.currency or "amount"
    rows = [["", "Before", "After", *[f"Before, {unit}", f"After, {unit}"] * money]]
    for figure, label in figure_names(found).items():
        amounts = [fmt.whole(side[figure] * found.value) for side in sides] * money
        rows.append([label, *(fmt.percent(side[figure]) for side in sides), *amounts])
    ratios = [fmt.ratio(side["dr_next"]) for side in sides]
    rows.insert(-1, ["DR (lower is better)", *ratios, *["", ""] * money])
    return aligned(rows)


def _limits(found: "WhatIf") -> str:
    from taildiv.core.results import formats as fmt
    from taildiv.service.cli.tables import aligned
    from taildiv.service.query.export import limit_title

    rows = [["Limit", "At", "Used before", "Used after", ""]]
    for row in found.limits.to_dict("records"):
        label = limit_title(found, row["name"])
        used = [fmt.percent(row[side] / row["limit"], 1) for side in ("before", "after")]
        rows.append(
            [label, fmt.percent(row["limit"]), *used, "within" if row["within"] else "OVER"]
        )
    return aligned(rows)


def _trades(found: "WhatIf") -> str:
    from taildiv.core.results import formats as fmt
    from taildiv.service.cli.tables import aligned

    money, shares = fmt.known(found.value), bool(found.trades["quantity"].notna().any())
    amount = f"Amount, {found.currency}" if found.currency else "Amount"
    rows = [["Trade", "Now", "Target", "Change", *[amount] * money, *["Shares"] * shares]]
    for row in found.trades.to_dict("records"):
        rows.append(
            [
                f"{'Buy ' if row['change'] > 0 else 'Sell'} {row['symbol']}",
                *(fmt.percent(row[name]) for name in ("current", "target")),
                fmt.percent(row["change"], signed=True),
                *[fmt.whole(row["amount"], signed=True)] * money,
                *[fmt.number(row["quantity"], 4 if row["quantity"] % 1 else 0, True)] * shares,
            ]
        )
    turnover = [fmt.percent(found.turnover), *[fmt.whole(found.turnover * found.value)] * money]
    return aligned([*rows, ["Turnover", "", "", *turnover, *[""] * shares]])
