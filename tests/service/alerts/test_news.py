"""Which alerts are news, across backfills, versions and acknowledgements."""

import pytest

from taildiv.service.store.alerts import open_on
from taildiv.service.store.books import find_book
from taildiv.service.store.versions import find_version
from tests.support.crashes import DAYS, QUIET, alerts_of, calm_prices, crash_book, invested, run

DEEP = QUIET | {"drawdown_limit": 0.05}


def news(outcome):
    return [(alert.rule, DAYS.get_loc(str(alert.date))) for alert in outcome.alerts]


def as_they_stood(book, row):
    with book.store() as store, store.read() as session:
        version = find_version(session, find_book(session, book.name))
        found = open_on(session, version, DAYS[row].date())
    return [alert for alert in found if alert.rule in {"var_breach", "drawdown"}]


def test_a_backfill_records_history_and_only_later_days_are_news(tmp_path):
    book = crash_book(tmp_path, [110, 125], alerts=DEEP)
    assert news(run(book, 110)) == []
    assert list(alerts_of(book, "drawdown")["state"]) == ["open"]
    assert news(run(book, 124)) == []
    assert news(run(book, 126)) == [("var_breach", 125), ("drawdown", 125)]
    assert news(run(book, 126)) == []


@pytest.mark.parametrize(
    ("settings", "rules"),
    [
        ({}, ["var_breach"]),
        ({"min_severity": "info"}, ["trades_due", "var_breach"]),
        ({"mute": [*QUIET["mute"], "var_breach"]}, []),
    ],
)
def test_muted_and_minor_alerts_are_recorded_but_not_news(tmp_path, settings, rules):
    book = crash_book(tmp_path, [110], alerts=QUIET | settings)
    run(book, 105)
    assert [rule for rule, _ in news(run(book, 111))] == rules
    assert len(alerts_of(book, "var_breach")) == 1


def test_a_limit_that_is_barely_passed_is_sent_to_those_who_want_only_the_critical(tmp_path):
    (tmp_path / "trial").mkdir()
    run(trial := crash_book(tmp_path / "trial", [110], alerts=QUIET), 110)
    limit = trial.query("daily")["var_next"].iloc[-1] / 1.1
    alerts = {"var_limit": float(limit), "min_severity": "critical"}
    run(book := crash_book(tmp_path, [110], alerts=alerts), 109)
    assert ("var_high", 110) in news(run(book, 110))
    assert list(alerts_of(book, "var_high")["severity"]) == ["warning"]


@pytest.mark.slow
def test_a_new_version_repeats_no_old_news_and_keeps_acknowledgements(tmp_path, database, cli):
    book = crash_book(tmp_path, [110, 125], database, alerts=DEEP)
    run(book, 105)
    run(book, 112)
    assert "Drawdown beyond its limit (equal)" in cli("ack", "--all").out
    assert "Alert" not in cli("rebuild").out
    assert list(alerts_of(book, "drawdown")["state"]) == ["acknowledged"]
    book.settings["cost_bps"] = 6
    assert news(run(book.save(), 126)) == [("var_breach", 125), ("drawdown", 125)]
    assert list(alerts_of(book, "drawdown")["state"]) == ["acknowledged", "open"]
    assert len(alerts_of(book, "var_breach")) == 2
    assert len(alerts_of(book, "var_breach", version=1)) == 1


def test_an_old_condition_that_new_settings_bring_is_news_once(tmp_path):
    book = crash_book(tmp_path, [110], alerts=DEEP, **invested(0.3))
    run(book, 120)
    book.settings |= invested(0.99)
    assert news(run(book.save(), 120)) == [("drawdown", 110)]
    book.settings["cost_bps"] = 7
    assert news(run(book.save(), 121)) == []


def test_a_version_that_is_replayed_from_an_earlier_day_has_no_news(tmp_path):
    book = crash_book(tmp_path, [110])
    run(book, 120)
    book.settings["cost_bps"] = 6
    assert news(run(book.save(), 105)) == news(run(book, 115)) == []
    assert len(alerts_of(book, "var_breach")) == 1


def test_a_past_day_shows_nothing_learnt_later(tmp_path, database, cli):
    book = crash_book(tmp_path, database=database, alerts=DEEP)
    prices = calm_prices([110])
    prices.iloc[118:] *= 1.08
    run(book.save(prices), 113)
    cli("ack", alerts_of(book, "drawdown")["id"][0])
    assert as_they_stood(book, 113)[0].acknowledged
    run(book, 129)
    assert list(alerts_of(book, "drawdown")["resolved"]) == [DAYS[122]]
    assert [alert.rule for alert in as_they_stood(book, 110)] == ["var_breach", "drawdown"]
    seen = {r: [bool(a.acknowledged) for a in as_they_stood(book, r)] for r in (109, 113, 121, 122)}
    assert seen == {109: [], 113: [False], 121: [True], 122: []}
    assert as_they_stood(book, 113)[0].resolved is None


def test_a_wrong_number_acknowledges_nothing(tmp_path, cli):
    book = crash_book(tmp_path, [110], alerts=DEEP)
    run(book, 112)
    ran = cli("ack", alerts_of(book, "drawdown")["id"][0], 10**30)
    assert (ran.code, "There is no alert 1000" in ran.err) == (2, True)
    assert list(alerts_of(book, "drawdown")["state"]) == ["open"]
    assert cli("ack").code == cli("ack", 1, "--all").code == 2
