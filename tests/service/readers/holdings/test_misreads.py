"""Rows that look like holdings and are none, or are owed. Expected figures are added up by hand."""

import pytest
import yaml

from taildiv.core.errors import InputError
from taildiv.service.config.reading import Layout
from taildiv.service.readers.holdings.reader import read_holdings

HEAD = "Symbol,Description,Quantity,Price,Market Value\n"
TABLE = f"{HEAD}AAA,Alpha,100,65.88,6588.00\nBBB,Beta,50,81.62,4081.00\n"
BOTH = {"AAA": 6588, "BBB": 4081}
GAMMA = "CCC,Gamma,200,70.00,14000\n"


@pytest.fixture
def read(write):
    """Return each holding's value or quantity, which no doubt and no written layout changes."""

    def read(text, **keys):
        found = read_holdings(path := write(text, "h.csv"), Layout.parse(keys))
        assert not found.warnings
        assert read_holdings(path, Layout.parse(found.layout)).days == found.days
        return {one.name: one.value or one.quantity for one in found.days[-1].holdings}

    return read


@pytest.mark.parametrize("row", ["{},Account 1,,,5000.00", ",{},,,5000.00", "\n{},5000.00"])
@pytest.mark.parametrize(
    "label",
    ["Margin loan", "Cash debit", "Debit cash balance", "Loan balance", "Lombardkredit"],
)
def test_a_loan_is_owed_wherever_its_label_stands(read, row, label):
    assert read(f"{TABLE}{row.format(label)}\n") == BOTH | {"CASH": -5000}


def test_cash_and_a_loan_above_the_table_both_count(read):
    assert read(f"Cash,700.00\nMargin loan,5000.00\n\n{TABLE}") == BOTH | {"CASH": -4300}


def test_a_lender_and_a_fund_of_loans_are_securities(read):
    rows = "LOAN,Bridge Capital,10,5.00,50.00\nBKLN,Senior Loan,10,21.00,210.00\n"
    assert read(TABLE + rows) == BOTH | {"LOAN": 50, "BKLN": 210}


@pytest.mark.parametrize(
    "footer",
    [
        ",,,Totals,\n,,,GBP,{}",
        "\nNet liquidation value,{}",
        "\nTotal equity,{}",
        "\nNet worth,{}",
        "\nValorisation totale,{}",
        "\nValorisation titres,{}",
        "\nControvalore totale,{}",
    ],
)
def test_a_total_shows_a_missing_row(read, footer):
    assert read(f"{TABLE}{footer.format('10669.00')}\n") == BOTH
    with pytest.raises(InputError, match=r"total of 12,184\.80, but the rows add up to 10,669"):
        read(f"{TABLE}{footer.format('12184.80')}\n")


@pytest.mark.parametrize(
    "rest",
    [
        f"\nClosed Positions\n{HEAD}{GAMMA}",
        f"\nWatchlist\n{HEAD}{GAMMA}",
        f"Closed positions (1)\nStocks\n{GAMMA}",
        "\nOpen Orders\nSymbol,Description,Quantity,Limit Price,Status\nAAA,Alpha,9,70,Working\n",
    ],
)
def test_what_is_closed_ordered_or_watched_is_not_held(read, rest):
    assert read(TABLE + rest) == BOTH
    assert read(f"{TABLE}{rest}\nOpen positions\n{HEAD}DDD,Delta,1,5.00,5.00\n") == BOTH | {
        "DDD": 5
    }


def test_a_status_or_a_title_leaves_rows_out_unless_labels_keep_them(read):
    text = "Symbol,Status,Quantity,Price\nAAA,Open,100,65.88\nBBB,Closed,50,81.62\n"
    assert read(text) == {"AAA": 100}
    assert read(text, labels={"Closed": "long"}) == {"AAA": 100, "BBB": 50}
    with pytest.raises(InputError, match="say `long` for a title"):
        read(f"Watchlist\n{TABLE}")
    assert read(f"Watchlist\n{TABLE}", labels={"Watchlist": "long"}) == BOTH


@pytest.mark.parametrize(("title", "sides"), [("K/S", "KS"), ("K/S", "KK"), ("Typ", "KV")])
def test_initials_of_buy_and_sell_mark_trades(read, title, sides):
    rows = "2024-06-13;AAA;{};100;65,36;6536,00\n2024-06-14;AAA;{};40;65,88;2635,20\n"
    with pytest.raises(InputError, match="lists transactions"):
        read(f"Data;Papier;{title};Liczba;Kurs;Wartość\n{rows.format(*sides)}")


@pytest.mark.parametrize(("head", "gap"), [("", " "), (";S/H", ";")])
@pytest.mark.parametrize(("side", "cash"), [("S", -5000), ("H", 5000)])
def test_soll_is_owed_and_haben_is_held(read, head, gap, side, cash):
    rows = f"AAA;100;65,88;6.588,00{gap}H\nVerrechnungskonto;;;5.000,00{gap}{side}\n"
    assert read(f"Symbol;Bestand;Kurs;Kurswert{head}\n{rows}") == {"AAA": 6588, "CASH": cash}


TIED = "Symbol,Available Qty,{},Last Price\nAAA,20,80,65.88\nBBB,50,0,81.62\n"


@pytest.mark.parametrize(
    "title", ["Qty on Loan", "Collateral Qty", "T1 Qty", "Frozen Qty", "Locked Qty", "Locked"]
)
def test_shares_that_are_not_available_are_held_too(read, title):
    assert read(TIED.format(title)) == {"AAA": 100, "BBB": 50}


def test_other_shares_beside_the_available_ones_are_asked_about(read):
    with pytest.raises(InputError, match="'Escrow Qty' may be held") as caught:
        read(TIED.format("Escrow Qty"))
    keys = yaml.safe_load(str(caught.value).split("\n", 1)[1])
    assert read(TIED.format("Escrow Qty"), **keys) == {"AAA": 100, "BBB": 50}


def test_a_short_account_owes_its_shares_and_keeps_its_proceeds(read):
    text = "Symbol,Quantity,Price,Market Value,Account Type\nAAA,100,65.88,6588,Margin\n"
    text += "BBB,50,81.62,4081,Short\nCASH,,,4000,Short\n"
    assert read(text) == {"AAA": 6588, "BBB": -4081, "CASH": 4000}


@pytest.mark.parametrize("row", [",Margin balance,,,5000.00", "\nMargin balance,5000.00"])
def test_a_positive_margin_balance_is_doubted_until_its_label_is_stated(write, read, row):
    text = f"{TABLE}{row}\n"
    assert [one.kind for one in read_holdings(write(text, "h.csv")).warnings] == ["margin_assumed"]
    assert read(text, labels={"Margin balance": "cash"}) == BOTH | {"CASH": 5000}


def test_an_account_that_is_the_total_of_the_others_is_left_out(read):
    text = "Account,Symbol,Shares\nA,AAA,300\nB,AAA,100\nA,CASH,70\nTotal,AAA,400\nTotal,CASH,70\n"
    assert read(text) == {"AAA": 400, "CASH": 70}


@pytest.mark.parametrize("amount", ["#DIV/0!", "NaN", "about 4000", ""])
def test_cash_whose_amount_is_spoilt_is_not_passed_over(read, amount):
    with pytest.raises(InputError, match="line 2"):
        read(f"date,symbol,quantity\n2024-06-13,CASH,{amount}\n2024-06-13,AAA,20\n")
