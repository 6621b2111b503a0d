"""Looking at a file of transactions before any run has stored it."""

import json

import pytest

from tests.support.ledger import HEAD, ROWS, by_hand, ledger_book, run_to

BOOKS = by_hand()


def positions(ran):
    assert ran.code == 0, ran.err
    return {one["symbol"]: one for one in json.loads(ran.out)["positions"]}


def test_a_dry_run_without_a_book_values_at_the_last_trade(cli, tmp_path):
    rows = "2024-05-02,deposit,,,,9000,USD", "2024-05-03,buy,AAA,10,100,1005,USD"
    (tmp_path / "t.csv").write_text("\n".join([HEAD, *rows, "2024-05-06,sell,AAA,4,110,440,USD"]))
    ran = cli("import", "--transactions", "t.csv", "--dry-run", "--format", "json")
    values = {symbol: one["value"] for symbol, one in positions(ran).items()}
    assert values == {"AAA": 6 * 110, "CASH.USD": 9000 - 1005 + 440}
    assert "valued at its last trade" in ran.err


def test_a_dry_run_in_a_book_agrees_with_the_books_and_stores_nothing(cli, tmp_path):
    book = ledger_book(tmp_path)
    ran = cli("import", "--transactions", "t.csv", "--dry-run", "--format", "json")
    found, end = positions(ran), BOOKS.loc[json.loads(ran.out)["date"]]
    assert [found[name]["quantity"] for name in ("AAA", "BBB.DE")] == [end["AAA"], end["BBB.DE"]]
    assert json.loads(ran.out)["net_value"] == pytest.approx(end["value"], abs=0.01)
    assert not (book.folder / "taildiv.db").exists()


def test_check_counts_the_transactions_and_then_the_days_that_they_gave(cli, tmp_path):
    book = ledger_book(tmp_path, ROWS[:4])
    said = cli("check").out
    assert "4 transactions, the last on 2022-04-04" in said
    assert "a run makes them from the transactions" in said
    run_to(book, "2022-04-05")
    assert "3 dates, from its transactions" in cli("check").out
