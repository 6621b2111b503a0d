"""The pages about one day's close."""

from taildiv.service.presentation import positions, rows
from taildiv.service.presentation.briefing import closing_rows, leaders
from taildiv.service.presentation.remedy import instructions
from taildiv.service.presentation.status import book_status
from taildiv.service.query.export import records
from taildiv.service.reports.files import list_reports
from taildiv.service.web.dashboard.view import Context, View

_LEADERS = 6
_POSITIONS = 25


def overview(view: View) -> Context:
    """Answer in the report's order: must I act, what happened, what is the risk, what mends it."""
    request, day, brief = view.request, view.request.day, view.briefing
    return {
        "status": book_status(request, live=True),
        "brief": brief,
        "movers": leaders(brief.happened.movers, _LEADERS),
        "drivers": leaders(brief.drivers, _LEADERS),
        "today": closing_rows(request.query, list(view.roles)),
        "files": [file for file in list_reports(view.site.config, view.book) if file.day == day],
    }


def holdings(view: View) -> Context:
    """Show what one strategy holds, where its risk lies, its trades due and its stress."""
    own, brief = (view.focus,), view.briefing
    table = positions.table_of(brief)
    trades = view.read("trades", strategies=own)
    return {
        "largest": positions.listed(table, brief, _POSITIONS),
        "every": rows.records(table) if len(table) > _POSITIONS + 1 else [],
        "groups": view.read("group_risk", strategies=own),
        "trades": records(trades.head(1)),
        "orders": instructions(trades),
        "stress": view.read("stress", strategies=own),
    }
