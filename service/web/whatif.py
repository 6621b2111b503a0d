"""The API's what-if route."""

import datetime as dt
from typing import Annotated, Literal

from fastapi import Path, Response
from fastapi import Request as Http
from pydantic import BaseModel, Field
from pydantic_core import to_json

from taildiv.core.results.close import whatif
from taildiv.service.query.sheets import whatif_workbook
from taildiv.service.query.whatif import as_data, trade_rows
from taildiv.service.web.downloads import CSV, csv_headers, csv_pieces, workbook_reply
from taildiv.service.web.parameters import parse_whatif
from taildiv.service.web.site import CurrentSite


class Figures(BaseModel):
    """The next day's risk, and what is held, as fractions of net value."""

    var_next: float
    es_next: float
    var_standalone_next: float
    dr_next: float | None = Field(description="Null for cash alone.")
    var_worst_next: float
    var_horizon_next: float
    cash: float
    gross: float = Field(description="Longs and shorts together.")


class Trade(BaseModel):
    """One symbol's weights, and the trade between them. A sale is negative."""

    symbol: str
    current: float
    target: float
    change: float
    amount: float | None = Field(description="In the book's currency, if the value is known.")
    quantity: float | None = Field(description="Shares, if their price is known too.")
    price: float | None = Field(description="Of one share, in the book's currency.")


class Limit(BaseModel):
    """A VaR limit and the figure that it caps, as fractions of net value."""

    name: str = Field(description="Its key under `alerts`.")
    figure: str
    limit: float
    before: float
    after: float
    within: bool = Field(description="Whether the figure meets the limit after the trades.")


class WhatIfReply(BaseModel):
    """A portfolio at one close, before and after some trades."""

    book: str
    version: int
    caveats: list[str] = Field(description="What you should know about this version's results.")
    date: dt.date
    strategy: str
    currency: str | None
    value: float | None = Field(description="The net value; null if only weights are known.")
    level: float
    horizon: int = Field(description="The days of `var_horizon_next`.")
    before: Figures
    after: Figures
    trades: list[Trade] = Field(description="The largest first. Cash takes the difference.")
    limits: list[Limit]
    turnover: float = Field(description="Purchases and sales, as a fraction of net value.")
    status: Literal["within", "reduced", "not_enough"] | None = Field(
        description="What `to_limit` found."
    )
    pro_rata: float | None = Field(description="The turnover of cutting every position alike.")
    message: str | None = Field(description="The status in words.")
    notes: list[str] = Field(description="What you should know before you trade.")


def whatif_route(
    book: Annotated[str, Path(description="The book's name.")], http: Http, site: CurrentSite
) -> Response:
    """Try trades on a portfolio, as `taildiv whatif` does. Nothing is stored."""
    asked = parse_whatif(http.query_params.multi_items())
    with site.reading(book, asked.selection()) as request:
        found = whatif(request.query, asked.changes())
    if asked.format == "xlsx":
        return workbook_reply(whatif_workbook(found, request), "whatif", request)
    if asked.format == "csv":
        headers = csv_headers("whatif", request, found.remarks)
        return Response("".join(csv_pieces([trade_rows(found)])), headers=headers, media_type=CSV)
    return Response(to_json(as_data(found, request)), media_type="application/json")
