"""A what-if as JSON and CSV, for the command and the HTTP API alike."""

import math
from typing import Any

import pandas as pd

from taildiv.core.analysis.limits import limit_name
from taildiv.core.results.formats import capital
from taildiv.core.results.whatif import WhatIf
from taildiv.service.query.export import records
from taildiv.service.query.request import Request

_PUBLIC = (
    "date strategy currency value level horizon before after trades limits turnover status "
    "pro_rata message notes"
)


def as_data(found: WhatIf, request: Request) -> dict[str, Any]:
    """Return JSON data, with null for what is undefined."""
    about = {
        "book": request.book,
        "version": request.version.number if request.version else None,
        "caveats": request.caveats,
    }
    own = {name: _plain(getattr(found, name)) for name in _PUBLIC.split()}
    return about | own | {"date": found.date.isoformat()}


def trade_rows(found: WhatIf) -> pd.DataFrame:
    """Return the trades as a table that can stand alone in a file."""
    day = pd.Timestamp(found.date)
    return found.trades.assign(currency=found.currency, date=day, strategy=found.strategy)


def figure_names(found: WhatIf) -> dict[str, str]:
    """Return what a reader calls each figure that is a fraction of net value."""
    return {
        "var_next": f"VaR {100 * found.level:g}%, 1 day",
        "es_next": "Expected shortfall",
        "var_worst_next": "Worst-case VaR",
        "var_horizon_next": f"VaR, {found.horizon} day{'s' * (found.horizon > 1)}",
        "cash": "Cash",
    }


def limit_title(found: WhatIf, key: str) -> str:
    """Return what a reader calls the limit with this key."""
    return capital(limit_name(key, found.horizon))


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        return records(value)
    if isinstance(value, dict):
        return {key: _plain(one) for key, one in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
