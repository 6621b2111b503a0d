import pytest

from taildiv.core.errors import InputError
from taildiv.service.config.load import load_config, with_settings
from tests.support.needs import ROOT

BOOK = "books:\n  us:\n    source: {kind: file, path: prices.csv}\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "config.yaml")

    return load


def test_defaults_are_the_documented_ones(load, tmp_path):
    config = load(BOOK)
    book = config.books["us"]
    assert (book.window, book.rebalance, book.lag, book.cost_bps) == (1260, "monthly", 1, 5)
    assert (book.tail.alpha_fraction, book.tail.spectral_fraction) == (0.04, 0.1)
    assert [s.name for s in book.strategies] == ["dr", "eri", "mdp", "gmv", "equal"]
    assert config.reports_directory == tmp_path / "reports"


def test_the_shipped_configuration_points_at_its_prices():
    config = load_config(ROOT / "config.yaml")
    assert all((config.folder / book.source.path).is_file() for book in config.books.values())


def test_symbols_stay_text(load):
    symbols = ("ON", "NO", "NA", "7203", "0700", "1.50", "TRUE", "NULL", "1e3", "^GSPC", "BRK.B")
    book = load(BOOK + f"    symbols: [{', '.join(symbols)}]\n    bounds: {{ON: [0, 0.1]}}").books
    assert book["us"].symbols == symbols
    assert list(book["us"].bounds) == ["ON"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_a_windows_editor_reads_the_same(load, encoding):
    text = "# Zürich desk\n" + BOOK + "    window: 500\n"
    assert load(text.replace("\n", "\r\n"), encoding) == load(text)


def test_a_value_in_windows_1252_is_read(load):
    text = BOOK + "    symbols: [Nestlé, AAA]\n"
    assert load(text, "cp1252") == load(text)


def test_an_unknown_encoding_is_refused(load):
    with pytest.raises(InputError, match="unknown encoding"):
        load("# 銘柄コード\n" + BOOK, "cp932")


def test_variables_are_values_and_never_yaml(load, monkeypatch):
    monkeypatch.setenv("TOKEN", "a: [b #${c}")
    text = 'books: {us: {symbols: [A], source: {kind: tiingo, token: "${TOKEN}"}}}'
    config = load(text)
    assert config.books["us"].source.token.get_secret_value() == "a: [b #${c}"
    assert "a: [b" not in repr(config)


def test_books_can_share_settings_by_anchor(load):
    books = load("books:\n  a: &a {source: {kind: file}, lag: 3}\n  b: {<<: *a, window: 99}").books
    assert (books["b"].lag, books["b"].window) == (3, 99)


def test_a_books_schedule_inherits_what_it_leaves_out(load):
    config = load("schedule: {timezone: Asia/Tokyo}\n" + BOOK + "    schedule: {cron: 0 9 * * *}")
    schedule = config.schedule_of("us")
    assert (schedule.cron, schedule.timezone) == ("0 9 * * *", "Asia/Tokyo")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "books: this key is required"),
        ("- a", "should be a mapping"),
        (BOOK + "    windw: 5", "books.us: unknown key 'windw'. Did you mean 'window'"),
        (BOOK + "databse: x", "Did you mean 'database'"),
        (BOOK + "    lag: 1\n    lag: 2", "line 5.*given twice"),
        (BOOK + "\tlag: 1", "line 4.*Indent with spaces"),
        (BOOK + "    rebalance: fortnightly", "rebalance: should be 'daily'"),
        (BOOK + "    symbols: [A, A]", "'A' is listed twice"),
        (BOOK + "    cost_bps: 2,5", "cost_bps: should be a valid number"),
        (BOOK + "    level: 95%", "write 0.05 for 5%"),
        (BOOK + "    start: 01/02/2003", "like 2007-01-31"),
        (BOOK + "    strategies: [{name: 'a, b', kind: dr}]", "cannot hold a comma"),
        (BOOK + "database: ${TAILDIV_UNSET}", "TAILDIV_UNSET is not set"),
        (BOOK + "schedule: {timezone: Europe/Londn}", "Europe/London"),
        ("books: {us: {window: 5000}}", "books.us.source: this key is required"),
        ("books: {us: {source: {kind: yahoo}}}", "needs symbols"),
        ("books: {us: {source: {kind: eodhd}, symbols: [A]}}", "needs a key"),
        ("books: &a {us: *a}", "refers to itself"),
    ],
)
def test_mistakes_name_the_key_and_the_remedy(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize("password", ["*hunter22", "!hunter22", "!hunter22!x", "@hunter22"])
def test_broken_yaml_does_not_quote_a_password(load, password):
    with pytest.raises(InputError) as caught:
        load(BOOK + f"email:\n  password: {password}\n")
    assert "hunter22" not in str(caught.value)


@pytest.mark.parametrize(
    "slip", ["password:hunter22", "password=hunter22", "pasword hunter22", "password: a,hunter22"]
)
def test_a_password_that_slips_into_a_key_is_not_quoted(load, slip):
    with pytest.raises(InputError, match=r"email: .*(space|commas|'password')") as caught:
        load(BOOK + f"email: {{host: a, {slip}}}\n")
    assert "hunter22" not in str(caught.value)


def test_set_takes_dotted_keys_and_yaml_values():
    given = ["tail.gains=offset", "strategies=[dr, equal]", "bounds.BRK.B=[0, 0.1]"]
    assert with_settings({"tail": {"estimator": "moment"}}, given) == {
        "tail": {"estimator": "moment", "gains": "offset"},
        "strategies": ["dr", "equal"],
        "bounds": {"BRK.B": ["0", "0.1"]},
    }
