"""An account from its transactions to its returns, against books kept by hand."""

import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import newton

from tests.service.run.asking import daily, doubts
from tests.support import hedged
from tests.support.books import make_book
from tests.support.ledger import (
    ADJUSTED,
    DAYS,
    DOLLAR,
    ROWS,
    SPLIT,
    TRADED,
    by_hand,
    ledger_book,
    run_to,
    write_rows,
    write_statements,
)
from tests.support.providers import FakeProvider

BOOKS = by_hand()
MONEY = ["value", "flow", "fees", "income"]
MONTH_ENDS = BOOKS.groupby(BOOKS.index.to_period("M")).tail(1)
EARLY = "2022-04-29"


def assert_is_by_hand(book, books=BOOKS, columns=MONEY):
    found = daily(book)
    assert_allclose(found[columns], books.loc[: found.index[-1], columns], atol=0.005)
    assert_allclose(found["return"], books.loc[: found.index[-1], "return"], atol=1e-9)


@pytest.fixture(scope="module")
def account(tmp_path_factory):
    run_to(book := ledger_book(tmp_path_factory.mktemp("ledger")))
    return book


def test_two_years_match_the_books_to_a_cent(account):
    assert_is_by_hand(account)
    assert (len(daily(account)), doubts(account)) == (len(BOOKS), {})
    # The loss is that of yesterday's holdings, in which a dividend is none.
    gain = (
        ADJUSTED["BBB.DE"].pct_change()["2023-05-10"] - TRADED["BBB.DE"].pct_change()["2023-05-10"]
    )
    day, eve = daily(account).loc["2023-05-10"], BOOKS.loc["2023-05-09"]
    weight = eve["BBB.DE"] * TRADED.at["2023-05-09", "BBB.DE"] / eve["value"]
    assert -day["loss"] - day["return"] == pytest.approx(weight * gain)


@pytest.mark.parametrize(("start", "end"), [(None, None), ("2022-07-01", "2023-09-29")])
def test_the_money_weighted_return_is_the_xirr_over_the_span(account, start, end):
    own = BOOKS[start:end]
    paid = pd.concat([BOOKS["value"][BOOKS.index < own.index[0]].tail(1), own["flow"]])
    years = (paid.index - paid.index[0]).days.to_numpy() / 365
    yearly = newton(  # Excel's definition of XIRR
        lambda rate: paid @ (1 + rate) ** -years - own["value"].iloc[-1] * (1 + rate) ** -years[-1],
        0.1,
    )
    found = account.query("summary", start, end).iloc[0]
    assert found["money_weighted_return"] == pytest.approx((1 + yearly) ** years[-1] - 1, abs=1e-9)
    assert found["total_return"] == pytest.approx((1 + own["return"]).prod() - 1)


def test_attribution_has_fees_income_and_trading_and_counts_a_dividend_once(account):
    parts = account.query("attribution").set_index("symbol")
    assert parts["contribution"].sum() == pytest.approx((1 + BOOKS["return"]).prod() - 1)
    assert parts["amount"].sum() == pytest.approx(BOOKS["value"].iloc[-1] - BOOKS["flow"].sum())
    booked = parts.loc[["(fees)", "(income)"], "amount"]
    assert_allclose(booked, [-BOOKS["fees"].sum(), BOOKS["income"].sum()])
    by_price = (BOOKS["BBB.DE"].shift() * TRADED["BBB.DE"].diff()).sum()
    assert parts.at["BBB.DE", "amount"] == pytest.approx(by_price)
    by_rate = (BOOKS["USD"].shift() * DOLLAR.diff()).sum()
    assert parts.at["CASH.USD", "amount"] == pytest.approx(by_rate)
    # In that year, 300 were sold at 0.30 under the close.
    last = account.query("attribution", "2024-01-01").set_index("symbol")
    assert last.at["(trading)", "amount"] == pytest.approx(-90)
    for _, own in account.query("attribution", by="year").groupby("period"):
        year = BOOKS.loc[own["period"].iloc[0], "return"]
        assert own["contribution"].sum() == pytest.approx((1 + year).prod() - 1)


def test_daily_statements_give_the_same_positions(tmp_path, account):
    book = ledger_book(tmp_path, holdings="h.csv", transactions=None)
    write_statements(book, BOOKS["2023-01-20":"2023-02-20"])
    run_to(book, "2023-02-20")
    for table in ("holdings", "contributions"):
        span = "2023-01-20" if table == "holdings" else None, "2023-02-20"
        pd.testing.assert_frame_equal(
            book.query(table, *span), account.query(table, *span), atol=1e-6
        )


def test_evenings_equal_one_run_and_make_no_version(tmp_path, database, account):
    book = ledger_book(tmp_path, [], database)
    for day in ("2022-04-01", "2022-04-05", "2022-10-14", "2022-10-17", "2022-10-18", "2022-10-18"):
        write_rows(book, [row for row in ROWS if row[:10] <= day])
        assert run_to(book, day).advanced.version.number == 1
    pd.testing.assert_frame_equal(
        daily(book), daily(account, end=day), rtol=1e-9, check_dtype=False
    )


def test_a_backtest_gives_the_same(account, cli, tmp_path):
    keys = "currency=EUR", "currencies={AAA: USD}", f"fx={{path: {account.folder / 'fx.csv'}}}"
    keys += "window=60", f"strategies=[{{name: mine, transactions: {account.folder / 't.csv'}}}]"
    words = [word for key in keys for word in ("--set", key)]
    assert cli("backtest", account.folder / "prices.csv", *words, "--out", tmp_path).code == 0
    assert_allclose(pd.read_csv(tmp_path / "daily.csv")[MONEY], BOOKS[MONEY], atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("closes", "figure"),
    [
        *(("both", figure) for figure in ("450", "4", "600", "4:1", None)),
        *(("traded", figure) for figure in ("450", "4")),
        *(("adjusted for splits", figure) for figure in ("450", "4")),
    ],
)
def test_a_split_counts_once_however_it_is_written_and_priced(tmp_path, figure, closes):
    rows = [
        "2023-01-30,deposit,,,,90000,USD",
        f"2023-01-31,buy,AAA,150,{TRADED.at['2023-01-31', 'AAA']},,USD",
    ]
    whole = [
        rows[0],
        rows[1].replace(",,USD", f",{150 * TRADED.at['2023-01-31', 'AAA']},USD"),
        ROWS[11],
    ]
    late = [f"2023-02-0{6 if 'splits' in closes else 8},split,AAA,{figure},,,USD"] * bool(figure)
    prices = TRADED.assign(AAA=TRADED["AAA"] / np.where(SPLIT > DAYS, 4, 1))
    book = ledger_book(
        tmp_path, rows + late, closes={"both": None, "traded": TRADED}.get(closes, prices)
    )
    run_to(book, "2023-02-24")
    assert_is_by_hand(book, by_hand(whole))
    assert ("split_assumed" in doubts(book)) == (figure is None)


@pytest.mark.slow
def test_statements_beside_transactions_change_nothing_where_they_agree(tmp_path):
    book = ledger_book(tmp_path, holdings="h.csv")
    write_statements(book, MONTH_ENDS)
    run_to(book, "2023-03-31")
    assert_is_by_hand(book)
    assert doubts(book) == {}


def test_transactions_go_on_from_an_opening_statement(tmp_path):
    book = ledger_book(tmp_path, ROWS[4:], holdings="h.csv")
    write_statements(book, BOOKS.loc[["2022-07-29"]])
    run_to(book, "2022-10-31")
    assert_allclose(
        daily(book)["return"][1:], BOOKS.loc["2022-08-01":"2022-10-31", "return"], atol=1e-9
    )
    assert doubts(book) == {}


@pytest.mark.slow
def test_a_difference_from_a_statement_is_a_doubt_that_names_it_and_no_gain(tmp_path, cli):
    book = ledger_book(tmp_path, holdings="h.csv")
    write_statements(book, BOOKS.loc[[EARLY]].assign(AAA=160, EUR=lambda rows: rows["EUR"] - 25))
    run_to(book, "2022-05-06")
    assert all(
        words in doubts(book)["unreconciled"] for words in ("AAA (160, not 150)", "cash in EUR")
    )
    assert daily(book).at[EARLY, "return"] == pytest.approx(BOOKS.at[EARLY, "return"])
    write_statements(book, BOOKS.loc[[EARLY]])
    run_to(book, "2022-05-09")
    assert doubts(book) == {}
    assert_is_by_hand(book)


@pytest.mark.slow
def test_overlapping_exports_count_nothing_twice_and_equal_trades_twice(tmp_path):
    book = ledger_book(tmp_path, transactions="in")
    wrong = ROWS[4].replace("150", "510")
    parts = {
        "a": [*ROWS[:4], wrong, *ROWS[5:9]],
        "b": ROWS[2:10],
        "c": ROWS[8:11],
        "copy": ROWS[:3],
    }
    for saved, (name, rows) in enumerate(parts.items()):
        write_rows(book, rows, f"in/{name}.csv")
        os.utime(book.folder / f"in/{name}.csv", (1.7e9 + saved,) * 2)
    run_to(book, "2023-01-05")
    assert_is_by_hand(book)


@pytest.mark.slow
def test_a_late_row_recomputes_from_its_day_and_a_rolling_export_loses_nothing(tmp_path):
    book = ledger_book(tmp_path, [row for row in ROWS[:7] if "fee" not in row])
    run_to(book, "2022-08-25")
    write_rows(book, ROWS[2:7])
    done = run_to(book, "2022-08-26").advanced
    assert (done.version.number, "2022-06-30" in done.reason, done.days < 65) == (2, True, True)
    write_rows(book, ROWS[5:7])
    assert run_to(book, "2022-08-29").advanced.version.number == 2
    assert_is_by_hand(book)


@pytest.mark.slow
def test_a_file_that_is_cut_short_or_unreadable_keeps_what_is_stored(tmp_path, cli):
    book = ledger_book(tmp_path, ROWS[:4])
    run_to(book, "2022-04-05")
    write_rows(book, ROWS[:3])
    assert "no longer have 1 transaction of 2022-04-04" in run_to(book, "2022-04-06").problems[0]
    assert "holdings_refused" in doubts(book)
    write_rows(book, [*ROWS[:4], "2022-04-05,wibble,,,,5,EUR"])
    assert "wibble" in str(run_to(book, "2022-04-07", check=False).error)
    assert_is_by_hand(book)
    write_rows(book, ROWS[:3])
    assert cli("import", "--transactions", book.folder / "t.csv", "--replace", "--yes").code == 0
    run_to(book, "2022-04-08")
    assert_is_by_hand(book, by_hand(ROWS[:3]))
    assert doubts(book) == {}


def test_trades_alone_are_paid_from_outside_and_doubted(tmp_path):
    run_to(book := ledger_book(tmp_path, ROWS[3:4]), EARLY)
    found, closes = daily(book), TRADED.loc["2022-04-04":EARLY, "BBB.DE"]
    assert_allclose(found["value"], 600 * closes)
    paid = 600 * (closes.iloc[0] - 0.1) + 12
    assert found["nav"].iloc[-1] == pytest.approx(600 * closes.iloc[-1] / paid)
    assert [*doubts(book)] == ["no_deposits"]


def test_a_sale_of_what_was_never_bought_is_doubted(tmp_path):
    run_to(book := ledger_book(tmp_path, [ROWS[0], "2022-04-05,sell,AAA,10,200,,USD"]), EARLY)
    assert "less than nothing of AAA" in doubts(book)["overdrawn"]


def test_an_account_that_is_emptied_and_filled_again_keeps_its_record(tmp_path):
    rows = ["2022-04-01,deposit,,,,1000,EUR", "2022-04-04,fee,,,,10,EUR"]
    rows += ["2022-04-06,withdrawal,,,,990,EUR", "2022-04-12,deposit,,,,500,EUR"]
    run_to(book := ledger_book(tmp_path, [*rows, "2022-04-13,interest,,,,5,EUR"]), EARLY)
    found = daily(book)
    assert (found["nav"].iloc[-1], found["flow"].sum()) == pytest.approx((0.99 * 1.01, 510))


def test_shares_that_are_transferred_are_a_flow_at_their_close(tmp_path):
    rows = [
        ROWS[0],
        "2022-04-05,transfer,BBB.DE,100,7,,EUR",
        "2022-04-21,transfer,BBB.DE,-100,,,EUR",
    ]
    run_to(book := ledger_book(tmp_path, rows), EARLY)
    found, closes = daily(book), TRADED["BBB.DE"]
    flows = [100 * closes["2022-04-05"], -100 * closes["2022-04-21"]]
    assert_allclose(found["flow"][["2022-04-05", "2022-04-21"]], flows)
    assert_allclose(found["return"][1:], -found["loss"][1:], atol=1e-12)
    assert doubts(book) == {}


def test_a_statement_without_cash_leaves_the_cash_of_the_transactions(tmp_path):
    book = ledger_book(tmp_path, holdings="h.csv")
    write_statements(book, BOOKS.loc[[EARLY]])
    lines = (tmp_path / "h.csv").read_text().splitlines(keepends=True)
    (tmp_path / "h.csv").write_text("".join(line for line in lines if "CASH" not in line))
    run_to(book, "2022-05-06")
    assert_is_by_hand(book)
    assert doubts(book) == {}


def test_another_accounts_file_is_refused(tmp_path):
    run_to(book := ledger_book(tmp_path, ROWS[:10]), "2022-04-06")
    write_rows(
        book,
        [f"2022-0{month}-05,buy,AAA,{month},200,,USD" for month in (4, 7, 8)]
        + ["2022-10-20,fee,,,,1,EUR"],
    )
    assert "as another account would" in str(run_to(book, "2022-04-07", check=False).error)
    assert_is_by_hand(book)


def test_a_bonds_coupons_are_income_and_not_its_own_gain_too(tmp_path):
    book = hedged.hedged_book(tmp_path, {}, strategies=[{"name": "fund", "transactions": "t.csv"}])
    paid, bond = 99_900 + 2000 * 171 / 183, "T 4 06/14/24"
    rows = ["2024-06-03,deposit,,,,200000,USD", f"2024-06-03,buy,{bond},100000,99.9,{paid:.2f},USD"]
    write_rows(
        book,
        [*rows, f"2024-06-14,sell,{bond},100000,100,100000,USD", "2024-06-14,interest,,,,2000,USD"],
    )
    hedged.run_to(book, "2024-06-18")
    parts = book.query("attribution").set_index("symbol")["amount"]
    assert parts[[bond, "(income)"]].tolist() == pytest.approx([100_000 - paid, 2000], abs=15)


def test_a_deposit_in_an_account_without_transactions_is_still_no_gain(tmp_path):
    accounts = {"app": {"transactions": "t.csv"}, "bank": "h.csv"}
    book = ledger_book(tmp_path, transactions=None, kind="fixed", accounts=accounts)
    rows = "date,symbol,quantity\n2022-04-01,CASH,10000\n2022-04-20,CASH,10400\n"
    (book.folder / "h.csv").write_text(rows)
    run_to(book, EARLY)
    found, own = daily(book), BOOKS[:EARLY]
    assert_allclose(
        found["flow"],
        own["flow"] + 10_000 * (own.index == "2022-04-01") + 400 * (own.index == "2022-04-20"),
        atol=0.005,
    )
    assert found["value"].iloc[-1] == pytest.approx(own["value"].iloc[-1] + 10_400)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_any_story_matches_its_books(tmp_path, seed):
    rng, rows = np.random.default_rng(seed), ROWS[:2]
    for day in np.sort(rng.choice(DAYS[(DAYS > "2022-04-01") & (DAYS < "2022-05-20")], 25)):
        kind = rng.choice(["buy", "buy", "sell", "fee", "interest", "deposit", "withdrawal"])
        symbol, code = (("AAA", "USD"), ("BBB.DE", "EUR"))[rng.integers(2)]
        size, price = (
            rng.integers(1, 40),
            round(TRADED.at[day, symbol] * rng.uniform(0.99, 1.01), 2),
        )
        trade = f"{symbol},{size},{price},{size * price + (2 if kind == 'buy' else -2):.2f}"
        figures = trade if kind in {"buy", "sell"} else f",,,{size * 7.5}"
        rows = [*rows, f"{pd.Timestamp(day):%F},{kind},{figures},{code}"]
    run_to(book := ledger_book(tmp_path, rows), "2022-05-20")
    assert_is_by_hand(book, by_hand(rows))
    assert book.query("attribution")["contribution"].sum() == pytest.approx(
        daily(book)["nav"].iloc[-1] - 1
    )


def test_a_provider_is_asked_for_all_that_was_traded(tmp_path):
    rows = [ROWS[1], "2022-04-04,buy,AAA,10,200,,USD", "2022-04-05,sell,AAA,10,200,,USD"]
    with FakeProvider("eodhd", TRADED[:EARLY].rename(columns={"BBB.DE": "BBB"})) as fake:
        strategies = [{"name": "mine", "transactions": "t.csv"}]
        book = make_book(tmp_path, source=fake.config, window=60, strategies=strategies)
        write_rows(book, [*rows, "2022-04-06,buy,BBB,100,50,,USD"])
        run_to(book, EARLY)
    assert {one.symbol for one in fake.requests} == {"AAA", "BBB"}
    assert daily(book)["value"].iloc[-1] == pytest.approx(35_000 + 100 * TRADED.at[EARLY, "BBB.DE"])


def test_a_close_from_before_a_split_is_divided_by_it(tmp_path):
    closes = TRADED.assign(AAA=TRADED["AAA"].where(SPLIT > DAYS))
    price = TRADED.at["2023-02-03", "AAA"]
    rows = ["2023-02-03,deposit,,,,90000,USD", f"2023-02-03,buy,AAA,150,{price},,USD", ROWS[11]]
    run_to(book := ledger_book(tmp_path, rows, closes=closes), "2023-02-10")
    found = daily(book)["value"]
    assert_allclose(found / DOLLAR[found.index], 90_000)


def test_income_that_trails_into_an_emptied_account_is_no_return(tmp_path):
    rows = ["2022-04-01,deposit,,,,1000,EUR", "2022-04-06,withdrawal,,,,999,EUR"]
    run_to(book := ledger_book(tmp_path, [*rows, "2022-04-13,interest,,,,5,EUR"]), EARLY)
    assert daily(book)[["nav", "value"]].iloc[-1].tolist() == [1, 6]


def test_a_statement_of_values_alone_takes_its_fees_from_the_transactions(tmp_path):
    book = ledger_book(tmp_path, ROWS[:5], holdings="h.csv")
    books = by_hand(ROWS[:5]).loc[["2022-06-29", "2022-06-30"]]
    lines = ["date,symbol,value,currency"]
    for day, row in books.iterrows():
        for name, code in (("AAA", "USD"), ("BBB.DE", "EUR")):
            lines.append(f"{day:%F},{name},{row[name] * TRADED.at[day, name]:.2f},{code}")
            lines.append(f"{day:%F},CASH.{code},{row[code]:.2f},{code}")
    (tmp_path / "h.csv").write_text("\n".join(lines))
    run_to(book, "2022-06-30")
    found = daily(book).iloc[-1]
    assert_allclose(found[MONEY].astype(float), books.iloc[-1][MONEY], atol=0.01)
    assert found["return"] == pytest.approx(books["return"].iloc[-1], abs=1e-6)
