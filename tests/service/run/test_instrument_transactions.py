"""Bonds and derivatives in an account that has transactions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.service.run.asking import daily, doubts
from tests.support import hedged
from tests.support.ledger import (
    DOLLAR,
    HEAD,
    TRADED,
    ledger_book,
    run_to,
    write_rows,
)


@pytest.mark.slow
def test_instruments_move_by_their_models_between_statements_beside_transactions(tmp_path):
    rows, values = hedged.ledger()
    span = values["2024-04-19":"2024-05-16"]
    strategies = [{"name": "fund", "holdings": "h.csv", "transactions": "t.csv"}]
    rows = {day: rows[day] for day in span.index[[0, -1]]}
    alone = hedged.hedged_book(tmp_path / "alone", rows)
    book = hedged.hedged_book(tmp_path / "both", rows, strategies=strategies)
    write_rows(book, ["2024-05-15,interest,,,,6750,USD"])
    for one in (alone, book):
        hedged.run_to(one, span.index[-1])
    assert_allclose(daily(book)["value"], daily(alone)["value"], rtol=2e-4)
    assert_allclose(daily(book)["var_next"], daily(alone)["var_next"], rtol=0.01)
    assert daily(book)["nav"].iloc[-1] == pytest.approx(span.iloc[-1] / span.iloc[0], rel=1e-9)
    parts = book.query("attribution").set_index("symbol")["amount"]
    assert (parts["(income)"], abs(parts.get("(trading)", 0)) < 500, doubts(book)) == (
        pytest.approx(6750),
        True,
        {},
    )


@pytest.mark.slow
def test_options_bonds_and_futures_are_held_from_transactions_alone(tmp_path):
    spot, book = (
        hedged.PRICES["SPX"],
        hedged.hedged_book(tmp_path, {}, strategies=[{"name": "fund", "transactions": "t.csv"}]),
    )
    first, second = spot["2024-06-03"], spot["2024-06-10"]
    strike, accrued = round(0.7 * first), 1000 * hedged.accrued(pd.Timestamp("2024-06-03"))
    rows = [
        "2024-06-03,deposit,,,,1000000,USD,",
        f"2024-06-03,buy,SPX240621P{strike:05}000,2,1.5,301,USD,option",
        f"2024-06-03,buy,T 4 1/2 11/15/33,100000,100,{100_000 + accrued:.2f},USD,bond",
        f"2024-06-03,buy,ESU4,1,{first},,USD,future",
        f"2024-06-10,sell,ESU4,1,{second},,USD,future",
    ]
    (tmp_path / "t.csv").write_text("\n".join([f"{HEAD},kind", *rows]))
    hedged.run_to(book, "2024-06-25")
    assert daily(book)["value"].iloc[0] == pytest.approx(999_999, abs=0.01)
    held = book.query("holdings", "2024-06-25").set_index("symbol")["value"]
    assert held.to_dict() == {
        "T 4 1/2 11/15/33": pytest.approx(100_000, rel=0.03),
        "CASH": pytest.approx(899_699 - accrued + 50 * (second - first), abs=0.01),
    }
    assert_allclose(daily(book)["loss"][1:], -daily(book)["return"][1:], atol=2e-5)
    assert doubts(book) == {}


SPX, POUND = hedged.PRICES["SPX"], hedged.POUND
OPEN, END = "2024-06-03", "2024-06-21"
FORWARD = f"{OPEN},buy,GBPUSD,500000,{POUND[OPEN]},,USD,forward,{END},{POUND[OPEN]}"
STRIKE = round(1.2 * SPX[OPEN])
PUT = f"SPX240621P{STRIKE:05}000"


@pytest.mark.parametrize(
    ("rows", "gain"),
    [
        (
            [f"{OPEN},buy,ESM4,2,{SPX[OPEN]},,USD", f"{END},expiry,ESM4,2,,,USD"],
            100 * (SPX[END] - SPX[OPEN]),
        ),
        ([FORWARD], 5e5 * (POUND[END] - POUND[OPEN])),
        (
            [
                FORWARD,
                f"{END},exchange,,,,500000,GBP",
                f"{END},exchange,,,,{-5e5 * POUND[OPEN]},USD",
            ],
            5e5 * (POUND["2024-06-28"] - POUND[OPEN]),
        ),
        (
            [
                f"{OPEN},buy,GBPUSD 20SEP24,500000,1.27,,USD",
                f"{END},sell,GBPUSD 20SEP24,500000,1.25,,USD",
            ],
            -10_000,
        ),
        (
            [f"{OPEN},buy,{PUT},1,{STRIKE - SPX[OPEN]},,USD", f"{END},expiry,{PUT},1,,,USD"],
            100 * (SPX[OPEN] - SPX[END]),
        ),
        ([f"{OPEN},buy,US TREASURY BILL DUE 06/20/24,100000,99.8,99800,USD"], 200),
    ],
)
def test_a_contract_that_ends_leaves_what_it_made(tmp_path, rows, gain):
    book = hedged.hedged_book(tmp_path, {}, strategies=[{"name": "fund", "transactions": "t.csv"}])
    lines = [row + "," * (9 - row.count(",")) for row in [f"{OPEN},deposit,,,,1000000,USD", *rows]]
    (tmp_path / "t.csv").write_text("\n".join([f"{HEAD},kind,expiry,strike", *lines]))
    hedged.run_to(book, "2024-06-28")
    assert daily(book)["value"].iloc[-1] == pytest.approx(1e6 + gain, abs=0.02)
    assert set(book.query("holdings", "2024-06-28")["kind"]) == {"cash"}
    assert set(doubts(book)) <= {"multiplier_assumed"}  # the put's rows state no amount


def test_beside_a_future_a_deposit_that_is_not_listed_is_no_gain(tmp_path):
    future, gain = "ESU4,future,2,{},,,,,,,,USD".format, 100 * (SPX[END] - SPX[OPEN])
    rows = {OPEN: [future(SPX[OPEN]), "CASH,,1000000,,,,,,,,,USD"]}
    rows[END] = [future(SPX[END]), f"CASH,,{1e6 + gain - 10 + 5000},,,,,,,,,USD"]
    strategies = [{"name": "fund", "holdings": "h.csv", "transactions": "t.csv"}]
    write_rows(
        book := hedged.hedged_book(tmp_path, rows, strategies=strategies),
        ["2024-06-10,fee,,,,10,USD"],
    )
    hedged.run_to(book, END)
    assert (daily(book)["flow"][END], [*doubts(book)]) == (pytest.approx(5000), ["unreconciled"])


def test_a_future_that_only_the_settings_name_gains_between_statements(tmp_path):
    rows = {OPEN: [f"HEDGE1,,2,{SPX[OPEN]},,,,,,,,USD", "CASH,,1000000,,,,,,,,,USD"]}
    strategies = [{"name": "fund", "holdings": "h.csv", "transactions": "t.csv"}]
    terms = {"HEDGE1": {"kind": "future", "underlying": "SPX", "multiplier": 50}}
    book = hedged.hedged_book(tmp_path, rows, strategies=strategies, instruments=terms)
    write_rows(book, ["2024-06-10,fee,,,,10,USD"])
    hedged.run_to(book, END)
    assert daily(book)["value"][END] == pytest.approx(1e6 + 100 * (SPX[END] - SPX[OPEN]) - 10)


@pytest.mark.slow
def test_terms_that_are_given_later_move_the_days_already_stored(tmp_path):
    rows = {OPEN: [f"HEDGE1,future,2,{SPX[OPEN]},,,,,,,,USD", "CASH,,1000000,,,,,,,,,USD"]}
    strategies = [{"name": "fund", "holdings": "h.csv", "transactions": "t.csv"}]
    for terms in ({}, {"HEDGE1": {"underlying": "SPX", "multiplier": 50}}):
        book = hedged.hedged_book(tmp_path, rows, strategies=strategies, instruments=terms)
        write_rows(book, [f"{OPEN},fee,,,,10,USD"])
        hedged.run_to(book, END)
    assert_allclose(daily(book)["value"], 1e6 + 100 * (SPX[OPEN:END] - SPX[OPEN]))


def test_shares_that_come_in_are_a_flow_beside_a_cfd_of_their_name(tmp_path):
    day, book = "2022-04-08", ledger_book(tmp_path)
    close = TRADED.at[day, "AAA"]
    rows = ["2022-04-01,deposit,,,,90000,USD,", f"{day},transfer,AAA,50,,,USD,"]
    rows.append(f"{day},buy,AAA,10,{close},,USD,cfd")
    (tmp_path / "t.csv").write_text("\n".join([f"{HEAD},kind", *rows]))
    run_to(book, "2022-04-11")
    assert daily(book)["flow"][day] == pytest.approx(50 * close * DOLLAR[day])


def test_a_share_option_that_ends_in_the_money_is_a_doubt_until_it_is_exercised(tmp_path):
    share = hedged.PRICES["AAA"]
    strike = round(0.7 * share[OPEN])
    book = hedged.hedged_book(tmp_path, {}, strategies=[{"name": "fund", "transactions": "t.csv"}])
    rows = [f"{OPEN},deposit,,,,100000,USD"]
    rows += [f"{OPEN},buy,AAA240621C{strike:05}000,1,{share[OPEN] - strike + 0.01:.4f},,USD"]
    write_rows(book, rows)
    hedged.run_to(book, "2024-06-25")
    gain = 100 * (share[END] - share[OPEN]) - 1
    assert daily(book)["value"].iloc[-1] == pytest.approx(1e5 + gain, abs=0.02)
    assert "expired" in doubts(book)
    write_rows(book, [*rows, f"{END},buy,AAA,100,{strike},{100 * strike},USD"])
    hedged.run_to(book, "2024-06-26")
    gain = 100 * (share["2024-06-26"] - share[OPEN]) - 1
    assert daily(book)["value"].iloc[-1] == pytest.approx(1e5 + gain, abs=0.02)
    assert "expired" not in doubts(book)


def test_an_option_without_a_price_or_an_index_takes_the_past_quarters_volatility(tmp_path):
    day, strike = pd.Timestamp(OPEN), round(SPX[OPEN])
    rows = ["CASH,,1000000,,,,,,,,,USD", f"hedge,option,1,,SPX,100,2024-09-20,{strike},put,,,USD"]
    book = hedged.hedged_book(tmp_path, {day: rows}, volatility={}, curves={}, credit={})
    hedged.run_to(book, day)
    past = np.log(SPX[day - pd.Timedelta(days=91) : day]).diff().std() * 252**0.5
    wanted = 100 * hedged.put_price(SPX[OPEN], strike, 109, past)
    # The volatility is rounded to a whole percent.
    assert daily(book)["value"].iloc[-1] - 1e6 == pytest.approx(wanted, rel=0.04)
