"""A portfolio in several accounts. Expected values are quantities times closes."""

import json

import numpy as np
import pytest

from taildiv.core.errors import InputError
from tests.service.alerts.test_own_portfolios import MODEL
from tests.service.reports.reading import markup, report_of, words
from tests.service.run.test_holdings import DAYS, PRICES, export, rows, run, values, worth
from tests.support.backtests import assert_same, run_study
from tests.support.books import make_book
from tests.support.markets import simulated_prices

NO_LIMITS = MODEL | dict.fromkeys(
    ["var_limit", "worst_var_limit", "dr_limit", "dr_rise", "dr_jump", "var_jump"], "off"
)
BOTH = {"broker": "broker.csv", "bank": "bank.csv"}


def open_book(folder, database=None, accounts=BOTH, prices=PRICES, **settings):
    own = {"window": 30, "strategies": [{"name": "mine", "accounts": accounts}]}
    return make_book(folder, database, prices, **own | {"alerts": NO_LIMITS} | settings)


def standing(outcome):
    return {(one.kind, one.account) for one in outcome.verdict.doubts}


@pytest.mark.slow
def test_accounts_add_up_and_one_that_joins_is_no_gain(tmp_path, database):
    book = open_book(tmp_path, database, {"broker": "broker.csv"})
    export(book, rows(40, AAA=300, BBB=200), "broker.csv")
    run(book, 40)
    book.settings["strategies"][0]["accounts"] = BOTH
    export(book, rows(42, AAA=-50, CCC=100, CASH=29000), "bank.csv")
    run(book, 42)
    outcome = run(book, 43)
    broker = [worth(row, AAA=300, BBB=200) for row in range(40, 44)]
    bank = [worth(row, AAA=-50, CCC=100) + 29000 for row in (42, 43)]
    assert values(book) == pytest.approx([*broker[:2], broker[2] + bank[0], broker[3] + bank[1]])
    returns = [
        broker[1] / broker[0],
        broker[2] / broker[1],
        (broker[3] + bank[1]) / values(book)[2],
    ]
    assert (1 + book.query("daily")["return"][1:]).tolist() == pytest.approx(returns)
    assert (outcome.advanced.version.number, standing(outcome)) == (1, set())

    held = book.query("holdings", by="account").set_index(["account", "symbol"])["value"]
    assert held.to_dict() == pytest.approx(
        {
            ("broker", "AAA"): worth(43, AAA=300),
            ("broker", "BBB"): worth(43, BBB=200),
            ("bank", "AAA"): worth(43, AAA=-50),
            ("bank", "CCC"): worth(43, CCC=100),
            ("bank", "CASH"): 29000,
        }
    )
    by_day = book.query("holdings", DAYS[0], by="account").groupby("date")["value"].sum()
    assert by_day.tolist() == pytest.approx(values(book))
    parts, whole = book.query("contributions", by="account"), book.query("contributions")
    figures = ["weight", "var_contribution", "es_contribution"]
    assert np.allclose(parts.groupby("symbol")[figures].sum(), whole[figures])
    groups = book.query("group_risk").set_index("name")
    assert groups["value"].to_dict() == pytest.approx({"broker": broker[3], "bank": bank[1]})
    assert groups["var_contribution"].sum() == pytest.approx(book.query("daily")["var_next"][3])
    last, joining = (markup(report_of(book, on)) for on in (None, DAYS[42]))
    assert "Risk by account" in words(last, "holdings")
    assert "result leaves out" not in words(last)
    assert "result leaves out bank, whose record begins at this close." in words(joining, "today")
    with pytest.raises(InputError, match="not kept by account"):
        book.query("summary", by="account")


@pytest.mark.slow
def test_an_account_older_than_the_window_drifts_as_in_one_backtest(tmp_path, monkeypatch):
    prices = simulated_prices(330, ["AAA", "BBB", "CCC"], start="2023-01-02")
    days, book = prices.index.date, open_book(tmp_path, prices=prices)
    export(book, f"{days[35]},CCC,100\n", "bank.csv")
    export(book, "".join(f"{days[row]},AAA,100\n" for row in (35, 320, 325)), "broker.csv")
    for row in (319, 322, 329):
        book.run(days[row], report=False)
    assert values(book)[-1] == pytest.approx(worth(329, prices, AAA=100, CCC=100))
    monkeypatch.chdir(tmp_path)
    study = book.config.books["main"]
    assert_same(book.query("daily"), run_study(prices, study, study.source).daily)


def test_a_stale_a_missing_and_an_empty_account_are_named(tmp_path):
    accounts = BOTH | {"bank": {"holdings": "bank.csv", "stale_days": 2}, "app": "import"}
    book = open_book(tmp_path, accounts=accounts)
    export(book, rows(40, AAA=10), "broker.csv")
    export(book, rows(40, BBB=10), "bank.csv")
    assert standing(run(book, 40)) == {("unwatched", "app")}
    (tmp_path / "broker.csv").unlink()
    outcome = run(book, 44, check=False)
    named = {("unwatched", "app"), ("old_holdings", "bank"), ("holdings_refused", "broker")}
    assert standing(outcome) == named
    assert set(book.query("doubts")[["kind", "account"]].itertuples(index=False)) == named
    assert values(book)[-1] == pytest.approx(worth(44, AAA=10, BBB=10))


def test_a_closed_account_keeps_its_past_and_a_loan_counts_against_the_rest(tmp_path):
    book = open_book(tmp_path, accounts=BOTH | {"loan": "loan.csv"})
    export(book, rows(40, AAA=100), "broker.csv")
    export(book, rows(40, BBB=100), "bank.csv")
    export(book, rows(40, CASH=-500), "loan.csv")
    run(book, 40)
    book.settings["strategies"][0]["accounts"]["bank"] = {"holdings": "gone", "closed": DAYS[42]}
    outcome = run(book, 42)
    expected = [worth(40, AAA=100, BBB=100), worth(41, AAA=100, BBB=100), worth(42, AAA=100)]
    assert values(book) == pytest.approx([one - 500 for one in expected])
    assert (outcome.advanced.version.number, standing(outcome)) == (1, set())


def test_accounts_that_have_no_net_value_together_are_never_all_clear(tmp_path):
    book = open_book(tmp_path)
    export(book, rows(40, AAA=1), "broker.csv")
    export(book, rows(40, CASH=1) + rows(41, CASH=-5000), "bank.csv")
    outcome = run(book, 41, report=True)
    assert "have no net value" in " ".join(outcome.verdict.concerns)


def test_what_was_stored_before_there_were_accounts_stays_the_history(tmp_path):
    book = open_book(tmp_path, strategies=[{"name": "mine", "holdings": "broker.csv"}])
    for row in (40, 41):
        export(book, rows(row, AAA=100), "broker.csv")
        run(book, row)
    book.settings["strategies"] = [{"name": "mine", "accounts": BOTH}]
    export(book, rows(35, BBB=50), "bank.csv")
    export(book, rows(42, AAA=100), "broker.csv")
    assert run(book, 42).advanced.version.number == 1
    expected = [worth(40, AAA=100), worth(41, AAA=100), worth(42, AAA=100, BBB=50)]
    assert values(book) == pytest.approx(expected)


def single(tmp_path):
    book = open_book(tmp_path, strategies=[{"name": "mine", "holdings": "all.csv"}])
    export(book, rows(40, AAA=100, BBB=100), "all.csv")
    run(book, 40)
    book.settings["strategies"] = [{"name": "mine", "accounts": dict(BOTH)}]
    return book


def test_an_account_that_joins_later_does_not_move_the_takeover(tmp_path):
    book = single(tmp_path)
    export(book, rows(40, AAA=100), "broker.csv")
    export(book, rows(40, BBB=100, CCC=50), "bank.csv")
    run(book, 42)
    before = values(book)
    book.settings["strategies"][0]["accounts"]["app"] = "app.csv"
    export(book, rows(43, CASH=7), "app.csv")
    assert run(book, 43).advanced.reason == ""
    assert values(book) == pytest.approx([*before, worth(43, AAA=100, BBB=100, CCC=50) + 7])


def test_accounts_that_take_over_are_held_against_what_came_before(tmp_path):
    book = single(tmp_path)
    export(book, rows(41, AAA=100), "broker.csv")
    export(book, rows(41, CASH=1), "bank.csv")
    assert standing(run(book, 41)) == {("jump", "")}
    export(book, rows(42, BBB=100, CASH=1), "bank.csv")
    assert standing(run(book, 42)) == set()


def test_a_jump_outlasts_a_new_label(tmp_path):
    book = open_book(tmp_path, accounts={"old": "h.csv"})
    export(book, rows(40, AAA=100, BBB=100) + rows(41, AAA=100), "h.csv")
    run(book, 41)
    export(book, rows(41, AAA=100), "h.csv")
    book.settings["strategies"][0]["accounts"] = {"new": "h.csv"}
    assert standing(run(book, 42)) == {("jump", "old")}


def test_one_statement_under_two_labels_is_doubted(tmp_path):
    book = open_book(tmp_path)
    for name in BOTH.values():
        export(book, rows(40, AAA=100, CASH=5), name)
    assert standing(run(book, 40)) == {("same_holdings", "bank")}


def test_nothing_stays_invested_when_the_last_account_closes(tmp_path):
    book = open_book(tmp_path, accounts={"only": {"holdings": "h.csv", "closed": DAYS[41]}})
    export(book, rows(40, AAA=100), "h.csv")
    assert ("unwatched", "") in standing(run(book, 42, report=True))
    assert book.query("daily")["var_next"].iloc[-1] == 0


def test_an_account_that_leaves_the_configuration_is_named_and_can_come_back(tmp_path):
    book = open_book(tmp_path)
    export(book, rows(40, AAA=100), "broker.csv")
    export(book, rows(40, BBB=100), "bank.csv")
    run(book, 40)
    book.settings["strategies"][0]["accounts"] = {"broker": "broker.csv"}
    outcome = run(book, 41)
    assert outcome.advanced.reason == "account 'bank' of 'mine' is no longer counted"
    assert "give it `closed`" in outcome.message
    earlier = book.query("holdings", by="account", version=1)
    assert earlier["value"].sum() == pytest.approx(worth(40, AAA=100, BBB=100))
    book.settings["strategies"][0]["accounts"] = BOTH | {"bank": "import"}
    run(book, 41)
    assert values(book)[-1] == pytest.approx(worth(41, AAA=100, BBB=100))


@pytest.mark.parametrize(
    ("bank", "said"),
    [
        ("symbol,weight\nBBB,1\n", "weights cannot be added"),
        ("symbol,value,currency\nBBB,900,EUR\n", "another account is in"),
    ],
)
def test_accounts_that_cannot_be_added_up_are_refused(tmp_path, bank, said):
    book = open_book(tmp_path)
    (tmp_path / "broker.csv").write_text("symbol,value,currency\nAAA,900,USD\n")
    (tmp_path / "bank.csv").write_text(bank)
    outcome = run(book, 40, check=False)
    assert said in str(outcome.error)
    assert ("holdings_refused", "bank") in standing(outcome)
    assert values(book) == [900]


def test_a_bare_dollar_is_not_added_to_yen(tmp_path):
    book = open_book(tmp_path)
    (tmp_path / "broker.csv").write_text("symbol,value\nAAA,$900\n")
    (tmp_path / "bank.csv").write_text("symbol,value,currency\nBBB,90000,JPY\n")
    assert "another account is in" in str(run(book, 40, check=False).error)


def test_old_weights_are_refused_once_a_second_account_joins(tmp_path):
    book = open_book(tmp_path, accounts={"broker": "broker.csv"})
    (tmp_path / "broker.csv").write_text(f"date,symbol,weight\n{DAYS[38]},A,1\n{DAYS[40]},A,1\n")
    run(book, 40)
    book.settings["strategies"][0]["accounts"] = BOTH
    export(book, rows(41, BBB=10), "bank.csv")
    assert "weights cannot be added" in str(run(book, 41, check=False).error)
    assert values(book) == pytest.approx([worth(41, BBB=10)])


def test_money_that_moves_between_accounts_is_explained(tmp_path):
    book = open_book(tmp_path)
    export(book, rows(40, AAA=10, CASH=5000), "broker.csv")
    export(book, rows(40, BBB=10, CASH=100), "bank.csv")
    run(book, 40)
    export(book, rows(41, AAA=10, CASH=1000), "broker.csv")
    assert standing(run(book, 41)) == {("jump", "broker")}
    export(book, rows(42, BBB=10, CASH=4100), "bank.csv")
    assert standing(run(book, 42)) == set()


def test_a_dry_run_says_what_its_net_value_is_without(tmp_path, cli):
    (tmp_path / "h.csv").write_text("symbol,quantity,value\nAAA,1,90\nAAA240920C00070000,-1,\n")
    said = json.loads(cli("import", "--holdings", "h.csv", "--dry-run", "--format", "json").out)
    assert (said["net_value"], [one["kind"] for one in said["doubts"]]) == (90, ["uncovered"])


def test_an_import_of_a_watched_file_takes_its_accounts_layout(tmp_path, cli):
    bank = {"holdings": "bank/*.csv", "columns": {"symbol": "x", "quantity": "y"}}
    book = open_book(tmp_path, accounts=BOTH | {"bank": bank})
    (tmp_path / "bank").mkdir()
    (tmp_path / "bank/june.csv").write_text("x,y\nAAA,10\n")
    assert "AAA" in cli("import", "--holdings", "bank/june.csv", "--dry-run").out
    assert cli("import", "--holdings", "bank/june.csv", "--date", DAYS[40]).code == 0
    assert book.query("statements")["account"].tolist() == ["bank"]


def test_an_import_goes_to_the_account_that_is_named(tmp_path, cli):
    book = open_book(tmp_path, accounts={"broker": "import", "bank": {}})
    export(book, rows(40, AAA=10, CASH=5), "h.csv")
    assert "--account: broker, bank" in cli("import", "--holdings", "h.csv").err
    assert cli("import", "--holdings", "h.csv", "--account", "bank").code == 0
    run(book, 40)
    assert book.query("statements")["account"].tolist() == ["bank"]
    said = json.loads(cli("import", "--holdings", "h.csv", "--dry-run", "--format", "json").out)
    assert (said["date"], said["doubts"]) == (str(DAYS[40]), [])
    assert said["net_value"] == pytest.approx(worth(40, AAA=10) + 5)
    assert [(one["symbol"], one["kind"], one["quantity"]) for one in said["positions"]] == [
        ("AAA", "security", 10),
        ("CASH", "cash", None),
    ]
