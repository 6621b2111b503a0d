"""The report of a period. Expected values are worked out here from the prices and `daily`."""

import datetime as dt
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from taildiv.core.analysis.limits import LimitUse
from taildiv.core.results.selection import Selection
from taildiv.service.presentation.performance import contributors
from taildiv.service.query.request import Request
from taildiv.service.reports.period import breaches, publish, words
from taildiv.service.reports.period.revisions import Raised, Revisions
from taildiv.service.store.alerts import Alert
from tests.service.reports import reading
from tests.service.reports.conftest import CASH, SHARES
from tests.service.reports.reading import check_pages, percent
from tests.support.books import day, make_book
from tests.support.crashes import DAYS, QUIET, alerts_of, crash_book, run
from tests.support.markets import simulated_prices


def period_of(book, start, end=None, version=None, **reports):
    config = book.config
    config = config.model_copy(update={"reports": config.reports.model_copy(update=reports)})
    asked = Selection(start=day(start), end=day(end), version=version)
    with book.store() as store, store.read() as session:
        request = Request(session, book.name, asked, config=config.books[book.name])
        return publish.write_period(request, config)


def text_of(report, section=None):
    return reading.words(next(iter(report.files.values())).decode(), section)


def test_return_benchmark_and_values_are_those_of_the_prices(fund):
    prices = pd.read_csv(fund.folder / "prices.csv", index_col=0)
    values = prices[list(SHARES)] @ pd.Series(SHARES) + CASH
    opening, closing = values["2020-06-09"], values["2020-07-10"]
    index = prices["IDX"]["2020-07-10"] / prices["IDX"]["2020-06-09"] - 1
    report = period_of(fund, "2020-06-10", "2020-07-12")
    lead, text = report.facts.lead, text_of(report, "summary")
    assert lead.bridge == pytest.approx((opening, 0, closing - opening, closing), abs=0.01)
    assert f"actual returned {percent(closing / opening - 1, sign='+')}" in text
    assert f"IDX ({percent(index, sign='+')})" in text
    assert "before fees" in text
    for most in (1, 5):
        rows = pd.DataFrame(words.sources(lead, most))
        assert rows["contribution"].sum() == pytest.approx(closing / opening - 1)
        assert rows["amount"].sum() == pytest.approx(closing - opening)


def test_a_span_before_the_record_says_so_and_compares_the_shared_days(fund):
    index = pd.read_csv(fund.folder / "prices.csv", index_col=0)["IDX"]
    report = period_of(fund, "2019-01-01")
    assert "record of actual begins at the close of 1 Jun 2020" in text_of(report)
    shared = index.iloc[-1] / index["2020-06-01"] - 1
    assert report.facts.lead.summary["benchmark"] == pytest.approx(shared)


def test_a_benchmark_that_begins_later_is_compared_from_then(tmp_path):
    prices = simulated_prices(140, ["A", "B", "IDX"])
    prices.iloc[:115, 2] = np.nan
    own = {"name": "mine", "weights": {"A": 1.0}}
    book = make_book(tmp_path, prices=prices, strategies=[own], benchmark="IDX", cost_bps=0)
    book.run(prices.index[-1], report=False)
    for start in (105, 115):
        row = period_of(book, prices.index[start]).facts.lead.summary
        growth = prices.iloc[-1] / prices.loc[row["since"]] - 1
        assert (row["shared"], row["benchmark"]) == pytest.approx((growth["A"], growth["IDX"]))


@pytest.mark.slow
def test_a_young_fund_with_a_deposit_and_an_administrator_who_disagrees(tmp_path):
    prices = simulated_prices(110, ["A", "B"])
    a, dates = prices["A"].to_numpy(), prices.index.strftime("%Y-%m-%d")
    (tmp_path / "held.csv").write_text(
        f"date,symbol,quantity\n{dates[2]},A,1000\n{dates[9]},A,1500\n"
    )
    (tmp_path / "nav.csv").write_text(f"date,value\n{dates[12]},{1500 * a[12] / 1.02:.2f}\n")
    own = {"name": "actual", "kind": "fixed", "holdings": "held.csv", "nav": "nav.csv"}
    book = make_book(tmp_path, prices=prices, strategies=[own], holdings_stale_days=250)
    book.run(dates[-1], report=False)

    early = period_of(book, dates[5], dates[15])
    opening, paid, closing = 1000 * a[4], 500 * a[9], 1500 * a[15]
    expected = opening, paid, closing - opening - paid, closing
    assert early.facts.lead.bridge == pytest.approx(expected, abs=0.01)
    text = text_of(early)
    assert f"returned {percent(a[15] / a[4] - 1, sign='+')}" in text
    assert "There is no VaR for these days" in text
    assert re.search("limits on VaR[^.]* could not be checked on 11 of 11 days", text)
    assert ("every limit kept" in text, "at every close" in text) == (False, False)
    assert words.tally(early.facts) == "no breaches of limits, VaR limits unchecked on 11 days"
    assert "not from" not in text_of(period_of(book, dates[2], dates[15]))
    assert "from the administrator’s by at most 2.00%" in text
    assert "a difference of +2.00%" in text_of(early, "record")
    assert "Risk figures begin on" in text_of(period_of(book, dates[5]))


def test_fees_and_income_are_part_of_the_return_and_a_deposit_is_not(tmp_path):
    prices = simulated_prices(130, ["A", "B"]).round(2)
    a, dates = prices["A"].to_numpy(), prices.index.strftime("%Y-%m-%d")
    rows = {
        100: "deposit,,,,200000",
        101: f"buy,A,1000,{a[101]},{-1000 * a[101]:.2f}",
        110: "fee,,,,-300",
        112: "interest,,,,120",
        115: "deposit,,,,50000",
    }
    listed = "".join(f"{dates[row]},{text}\n" for row, text in rows.items())
    (tmp_path / "t.csv").write_text("date,type,symbol,quantity,price,amount\n" + listed)
    own = {"name": "actual", "kind": "fixed", "transactions": "t.csv"}
    book = make_book(tmp_path, prices=prices, strategies=[own])
    book.run(dates[-1], report=False)
    report = period_of(book, dates[105])
    opening, gain = 200_000 + 1000 * (a[104] - a[101]), 1000 * (a[-1] - a[104]) - 180
    expected = opening, 50_000, gain, opening + 50_000 + gain
    assert report.facts.lead.bridge == pytest.approx(expected, abs=0.01)
    assert re.search(r"Income after tax \S+ \+120 Fees \S+ −300 Return", text_of(report, "causes"))
    assert "after fees" in text_of(report, "summary")
    assert "Money-weighted" in text_of(report, "summary")


def test_weights_alone_give_no_amounts_though_there_is_a_capital(desk):
    report = period_of(desk, "2021-04-01", "2021-06-30")
    assert (report.facts.lead.name, report.facts.lead.bridge) == ("mine", None)
    assert "Period report · Q2 2021" in text_of(report)
    assert "no amounts" in text_of(report)
    table = pd.DataFrame({"symbol": ["A", "(costs)"], "contribution": [0.01, -0.00004]})
    assert contributors(table, 2)["Took most"] == []
    # The limit of 0.1% has been broken since the first day.
    [spell] = [one for one in report.facts.lead.spells if one.peak.key == "var_limit"]
    assert (spell.first < day("2021-01-01"), spell.ending) == (True, "open")


@pytest.mark.slow
def test_each_day_is_judged_by_its_own_limit_and_each_answer_is_shown(tmp_path, cli):
    book = crash_book(tmp_path, [110], alerts=QUIET | {"drawdown_limit": 0.03})
    run(book, 114)
    [alert] = alerts_of(book, "var_breach")["id"]
    assert cli("ack", alert, "--by", "Ann <b>", "--note", "Prices <i>checked").code == 0
    book.settings["alerts"]["drawdown_limit"] = 0.1
    book.settings["alerts"] |= {"worst_var_limit": 0.3, "changed_by": "Bo", "note": "Board vote"}
    run(book.save(), 120)
    report = period_of(book, DAYS[105])
    falls = book.query("daily", DAYS[105])["drawdown"].to_numpy()
    uses = falls / np.where(np.arange(105, 121) <= 114, 0.03, 0.1)
    [usage] = [one for one in report.facts.usages if one.key == "drawdown_limit"]
    assert (usage.peak.use, usage.mean) == pytest.approx((uses.max(), uses.mean()))
    assert usage.days_over == 5
    text = text_of(report, "limits")
    assert "3 Jun to 9 Jun 2020 5 days" in text
    assert "Limit raised to 10% on 10 Jun 2020" in text
    assert "Drawdown: 3% → 10%" in text
    assert re.search(r"Worst-case VaR: 10% \(default\) → 30% Bo, [^:]+: “Board vote”", text)
    assert re.search(r"Ann <b>, \d+ \w+ \d+: “Prices <i>checked”", text)

    cli("rebuild")
    older = period_of(book, DAYS[105], version=1)
    assert "version 1, which is not the current one" in text_of(older)
    assert all(path.read_bytes() == content for path, content in report.files.items())


def test_limits_on_holdings_are_reported_as_the_table_has_them(tmp_path, cli):
    prices = simulated_prices(115, ["A", "B"])
    dates = prices.index.strftime("%F")
    held = {100: (100, 100), 105: (900, 10), 108: (100, 100)}
    rows = "".join(f"{dates[n]},A,{a}\n{dates[n]},B,{b}\n" for n, (a, b) in held.items())
    (tmp_path / "h.csv").write_text("date,symbol,quantity\n" + rows)
    own = {"name": "actual", "kind": "fixed", "holdings": "h.csv", "max_weight": 0.9}
    own["groups"] = {"safe": {"symbols": ["B"], "min": 0.1}}
    book = make_book(tmp_path, prices=prices, strategies=[own], alerts={"leverage_limit": 2})
    book.run(dates[-1], report=False)
    cli("ack", *alerts_of(book, "exposure")["id"], "--by", "Ann")
    report = period_of(book, dates[101])
    table = book.query("limits", dates[101]).groupby("limit")["use"].max()
    assert {one.key: one.peak.use for one in report.facts.usages} == pytest.approx(table.to_dict())
    spells = [one for one in report.facts.spells if one.peak.on_exposure]
    assert [(one.days, one.ending, one.answered) for one in spells] == [(3, "within", True)] * 2
    weight = (900 * prices["A"] / (prices @ [900, 10]))[105:108].max()
    assert f"A {percent(weight)} {weight / 0.9:.0%} of 90%" in text_of(report, "limits")
    assert f"{percent(1 - weight)} against at least 10%" in " ".join(
        words.breach_lines(report.facts)
    )


@pytest.mark.parametrize("seed", range(5))
def test_groups_hold_every_day_over_a_limit(seed):
    rng, dates = np.random.default_rng(seed), pd.bdate_range("2015-01-01", periods=1300)
    daily = pd.DataFrame(rng.uniform(size=(1300, 2)), dates.date, ["var_limit", "drawdown_limit"])
    bounds = {"var_limit": 0.9, "drawdown_limit": 0.5}
    days = [
        breaches.Day(date, {key: LimitUse(key, row[key], bounds[key]) for key in row}, 0.0)
        for date, row in daily.to_dict("index").items()
    ]
    spells = list(breaches.spells("mine", days, []))
    over = (daily > [0.9, 0.5]).astype(int)
    assert len(spells) == (over.diff().fillna(over) == 1).sum().sum()
    groups = breaches.grouped(spells, most := int(rng.integers(2, 200)))
    assert len(groups) <= most
    assert sum(one.days for group in groups for one in group) == over.sum().sum()


def test_the_command_refuses_what_it_cannot_report(desk, cli):
    for arguments, said in (
        (["--from", "2030-01-01"], "has no returns from 2030-01-01"),
        (["--from", "2022-02-01", "--to", "2022-01-01"], "swap them"),
        (["--from", "2022-01-01", "--to", "2022-02-01", "--date", "2022-03-01"], "leave one out"),
        (["--from", "2022-01-01", "--xlsx"], "no workbook"),
        (["--from", "2022-11-30", "--date", "2022-11-30", "--send"], "email.committee.to"),
    ):
        ran = cli("--config", desk.path, "report", *arguments)
        assert (ran.code, said in " ".join(ran.err.split())) == (2, True), ran.err


def crowded(period):
    """Give a period more of everything than paper can hold."""
    long, now = "Wide Words " * 60, dt.datetime.now(dt.UTC)
    told = [
        Alert(period.day, "var_high", "warning", long, doubt="jump", id=n, acknowledged=now)
        for n in range(40)
    ]
    told = [replace(one, acknowledged_by=f"{one.id} {long}", note=long) for one in told]
    keys = [*breaches.LIMIT_FIGURES, *(f"groups.sector {n}" for n in range(12))]
    lead = period.lead
    spells = [replace(lead.spells[0], peak=replace(lead.spells[0].peak, key=k)) for k in keys]
    lead = replace(
        lead,
        usages=[replace(lead.usages[0], key=key) for key in keys],
        spells=[replace(one, alerts=told) for one in spells * 5],
        losses=[replace(one, alerts=told) for one in lead.losses],
        parts=lead.parts[:1] * 30,
    )
    change = {"date": period.day, "subject": "var_limit", "before": "0.05", "after": "0.06"}
    check = {"date": pd.Timestamp(period.day), "strategy": lead.name, "share": 0.01}
    fix = change | {"action": "fix", "subject": long, "who": long, "note": long}
    revisions = Revisions(
        [fix | {"time": pd.Timestamp(now)}] * 30,
        first=period.first,
        last=period.day,
        then=Counter(keys),
        now=Counter(),
        raised=[Raised(one, period.day) for one in told],
    )
    return replace(
        period,
        is_current=False,
        portfolios=[lead] * 12,
        alerts=told,
        concerns=[long] * 9,
        revisions=revisions,
        changes=[change | {"who": long, "note": long, "time": now}] * 30,
        reconciliation=pd.DataFrame([check | {"value": 1e11, "nav": 1e11, "difference": 1e9}] * 60),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("renderer", "paper"),
    [("plutoprint", "A4"), ("plutoprint", "letter"), ("weasyprint", "letter")],
    indirect=["renderer"],
)
def test_four_pages_hold_however_much_there_is(hostile, renderer, tmp_path, monkeypatch, paper):
    read = publish.read_period
    monkeypatch.setattr(publish, "read_period", lambda request: crowded(read(request)))
    report = period_of(hostile, "2015-01-01", pdf=True, paper=paper, directory=str(tmp_path))
    page, pdf = report.files
    texts = check_pages(page, pdf)
    assert len(texts) <= 4
    assert "These 1080 breaches are grouped" in " ".join(texts)
    assert not re.search("<(script|img|u>|i>own)", page.read_text())
