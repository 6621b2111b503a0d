"""How open alerts are titled, dated and ranked on each day of a fall and of the recovery."""

import numpy as np
import pandas as pd
import pytest

from taildiv.service.query.readings import Reading
from tests.service.alerts.test_own_portfolios import MINE, MODEL, hold, status
from tests.support.books import make_book
from tests.support.crashes import DAYS, QUIET, alerts_of, calm_prices, crash_book, run

# Row: the weight of A. VaR jumps, passes its limit, passes it far, dips, passes it and is cut.
WEIGHTS = {100: 0.1, 103: 0.3, 105: 0.6, 107: 1.0, 109: 0.1, 110: 0.6, 113: 0.1}


@pytest.fixture(scope="module")
def fund(tmp_path_factory):
    """A moves by 1% a day, so VaR is 1% of its weight. It loses just under that from row 110."""
    moves = np.random.default_rng(2).choice([-0.01, 0.01], (len(DAYS), 3))
    moves[101:, 0] = 0.009 * (-1) ** np.arange(len(DAYS) - 101)
    moves[110:114, 0] = -0.009
    moves[114:, 0] = 0.009
    prices = pd.DataFrame(100 * np.cumprod(1 + moves, axis=0), DAYS, ["A", "B", "C"])
    alerts = MODEL | {"var_limit": 0.005, "drawdown_limit": 0.0127}
    book = make_book(
        tmp_path_factory.mktemp("fund"), prices=prices, strategies=[MINE], alerts=alerts
    )
    hold(book, *((row, {"A": a, "CASH": 1 - a}) for row, a in WEIGHTS.items()), column="weight")
    digests = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "taildiv.service.delivery.queue.queue_text",
            lambda *given: digests.update({given[3].subject[-10:]: given[3]}),
        )
        for row in (104, 105, 110, 111, 112, 114):
            run(book, row)
    return book, lambda row: digests[f"{DAYS[row]:%Y-%m-%d}"]


def causes(book, row):
    return {cause.kind: cause for cause in status(book, row).causes}


def test_a_var_limit_that_is_just_passed_needs_action_though_its_alert_is_a_warning(fund):
    book, digest = fund
    assert [status(book, row).title for row in (104, 105)] == ["Watch", "Action needed"]
    assert alerts_of(book, "var_high")["severity"][0] == "warning"
    assert "CRITICAL: VaR of mine" in digest(105).subject


def test_since_is_the_start_of_the_spell_over_the_limit(fund):
    labels = {row: causes(fund[0], row)["risk"].label for row in (104, 105, 106, 107, 110, 111)}
    assert labels == {
        104: "Warning, since 25 May 2020",
        105: "Critical, new",
        106: "Critical, since 27 May 2020",
        107: "Critical, new alert today, since 27 May 2020",
        110: "Critical, new",
        111: "Critical, since 3 Jun 2020",
    }


@pytest.mark.parametrize(("past", "row"), [([1, 3, 1, 3, 3], 3), ([3, 3], None), ([np.nan, 3], 1)])
def test_a_spell_is_dated_only_if_its_start_is_seen(past, row):
    since = Reading(3, past=pd.Series(past, DAYS[: len(past)])).over_since(2)
    assert since == (row and DAYS[row].date())


def test_minor_news_on_a_bad_day_leads_with_the_loss_and_the_gravest_open_cause(fund):
    book, digest = fund
    assert alerts_of(book, "drawdown")["date"][0] == DAYS[112]
    told = digest(112)
    assert "CRITICAL: mine lost 0.54%; VaR " in told.subject
    assert "; Drawdown 1." in told.subject
    assert told.text.index("CRITICAL: ") < told.text.index("WARNING: Drawdown")


def test_a_figure_that_is_back_leaves_the_cause_and_no_longer_counts(fund):
    found = causes(fund[0], 114)
    assert {kind: (one.title, one.severity) for kind, one in found.items()} == {
        "loss": ("Drawdown beyond its limit", "warning"),
        "eased": ("Figures that have eased", "info"),
    }
    assert "back within" in found["eased"].text
    assert "VaR" not in found["loss"].text


def test_a_dr_that_is_back_is_not_called_vanishing(tmp_path):
    """Holding one symbol makes today's DR 1; then the holdings are spread again."""
    book = make_book(tmp_path, prices=calm_prices(), strategies=[MINE], alerts=MODEL)
    spread = {"A": 0.5, "B": -0.3, "C": 0.5, "CASH": 0.3}
    run(
        hold(book, (100, spread), (105, {"A": 0.5, "CASH": 0.5}), (108, spread), column="weight"),
        108,
    )
    assert list(alerts_of(book, "dr_jump")["state"]) == ["open"]
    assert "vanishing" in status(book, 107).reason
    assert "vanishing" not in status(book).reason
    assert "Today's DR" in causes(book, 108)["eased"].text


@pytest.mark.parametrize(("fallen", "doubted"), [("ABC", False), ("B", True)])
def test_a_price_is_doubted_only_if_it_fell_alone(tmp_path, fallen, doubted):
    prices = calm_prices()
    prices.loc[DAYS[110] :, list(fallen)] *= 0.9
    book = crash_book(tmp_path).save(prices)
    run(book, 110)
    [message] = alerts_of(book, "var_breach")["message"]
    assert ("Check" in message, "the price of B is right" in message) == (doubted, doubted)


def test_a_heavy_loss_is_in_the_subject_though_var_is_far_higher(tmp_path, monkeypatch):
    prices = calm_prices([105, 106, 107])
    prices.iloc[105:] *= 0.8
    prices.iloc[110:] *= 0.97
    book = crash_book(tmp_path, alerts=QUIET | {"drawdown_limit": "off"}).save(prices)
    run(book, 109)
    book.settings["alerts"] = QUIET
    told = []
    monkeypatch.setattr("taildiv.service.delivery.queue.queue_text", lambda *a: told.append(a[3]))
    run(book.save(), 110)
    day = book.query("daily").iloc[-1]
    assert 0.02 < day["loss"] < day["var"] / 2
    assert f"equal lost {day['loss']:.2%};" in told[0].subject
