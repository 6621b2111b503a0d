"""The what-if page."""

from dataclasses import dataclass

from fastapi.responses import RedirectResponse

from taildiv.core.errors import InputError
from taildiv.core.results.changes import Changes
from taildiv.core.results.close import whatif
from taildiv.core.results.whatif import WhatIf
from taildiv.service.presentation.remedy import instructions
from taildiv.service.presentation.rows import records
from taildiv.service.query.whatif import figure_names, limit_title
from taildiv.service.web.dashboard.draft import Draft, Edit
from taildiv.service.web.dashboard.view import Context, View
from taildiv.service.web.errors import status_of
from taildiv.service.web.links import page_url, table_url

# The form sends every row in its address, and proxies refuse one of more than 8 kB.
FORM_ROWS = 40


@dataclass(frozen=True)
class Row:
    """A line of the form. `weight` is None for a symbol that is not held, which can be retyped."""

    edit: Edit
    weight: float | None = None
    var: float | None = None


def trial(view: View) -> Context | RedirectResponse:
    """Show the form, and the risk before and after what it holds."""
    query = view.request.narrowed(strategies=(view.focus,), offset=0).query
    parts = view.briefing.contributions.sort_values(
        "var_contribution", ascending=False, kind="stable"
    )
    held = {p["symbol"]: (p["weight"], p["var_contribution"]) for p in records(parts)}
    now = whatif(query, Changes())
    held[query.cash] = now.before["cash"], None
    draft = Draft.read(view.entries, {symbol: own[0] for symbol, own in held.items()})
    place = {"strategy": view.focus, "to": query.day, "version": view.asked.version}
    if draft.from_form and not draft.faults:
        short = place | draft.query | {"offset": view.asked.offset}
        return RedirectResponse(page_url(view.book, view.page, short), 303)
    found, error = now, None
    try:
        if (changes := draft.changes()) != Changes():
            found = whatif(query, changes)
    except InputError as refusal:
        error = refusal
    same = {"strategy": view.focus, "date": query.day, "version": view.version}
    page = {
        "tried": found is not now,
        "error": error and str(error),
        "http_status": status_of(error) if error else 200,
        "place": place,
        **{
            style: table_url(view.book, "whatif", same | draft.query | {"format": style})
            for style in ("csv", "xlsx")
        },
    }
    return page | _outcome(found) | _form(view, draft, held)


def _outcome(found: WhatIf) -> Context:
    uses = found.limits[["before", "after"]].div(found.limits["limit"], axis=0)
    return {
        "found": found,
        "widest": uses.to_numpy(float).max(initial=1.25),
        "names": figure_names(found),
        "limits": [
            row | {"title": limit_title(found, row["name"])} for row in records(found.limits)
        ],
        "trades": instructions(found.trades),
    }


def _form(view: View, draft: Draft, held: dict[str, tuple[float, float | None]]) -> Context:
    """Return the rows of one part of the positions, with every edit and one row to spare."""
    query = view.request.query
    edits = {edit.symbol: edit for edit in draft.edits[::-1] if edit.symbol in held}
    positions = [symbol for symbol in held if symbol != query.cash]
    start = min(view.asked.offset, max(len(positions) - 1, 0))
    shown = {*positions[start : start + FORM_ROWS], *edits, query.cash}
    rows = [Row(edits.get(name, Edit(name)), *held[name]) for name in held if name in shown]
    others = [Row(edit) for edit in draft.edits if edits.get(edit.symbol) is not edit]
    return {
        "draft": draft,
        "rows": [*rows, *others, Row(Edit())],
        "cash": query.cash,
        "part": range(start, min(start + FORM_ROWS, len(positions))),
        "step": FORM_ROWS,
        "positions": len(positions),
        "symbols": sorted(query.results.symbols),
        "models": [one.name for one in query.results.settings.strategies if one.holdings is None],
    }
