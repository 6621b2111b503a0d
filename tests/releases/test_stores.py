"""What a release stored opens whole, and carries on."""

import re
from operator import itemgetter

import pytest

from tests.releases.product import RELEASES, Book, unpacked
from tests.support.smtp import mail_server

# These are read from the store, and may gain columns but no rows. The other tables are computed
# when asked for, and may gain both. So may `holdings`.
STORED = {
    *("daily", "estimates", "weights", "risk", "decisions", "exclusions", "prices"),
    *("findings", "fixes", "alerts", "outbox", "runs", "versions"),
}
COMPUTED_AMONG_STORED = {"value_today"}

# Computed columns that were wrong in a release, as {release: {"table.column": "what was wrong"}}.
_NOT_HELD = "An own portfolio's tail model was fitted to symbols that it does not hold."
_MEAN_WEIGHTS = "The DR was divided by mean weights, which misleads when the weights change."
CORRECTED: dict[str, dict[str, str]] = {
    "5b72ef3": {
        f"{table}.{column}": reason
        for table, columns, reason in [
            ("bounds", "dr_limit dr_limit_low dr_limit_high dr_worst_limit", _NOT_HELD),
            ("bounds", "eta eta_low eta_high dr_mrv_low dr_mrv_high", _NOT_HELD),
            ("bounds", "var_model es_model spectral_risk scale var_scale", _NOT_HELD),
            ("contributions", "contribution", _NOT_HELD),
            ("dr_by_k", "dr_limit dr_limit_low dr_limit_high", _NOT_HELD),
            ("extrapolation", "dr rho reason", _NOT_HELD),
            ("summary", "dr_95 dr_99", _MEAN_WEIGHTS),
            ("comparison", "difference low high verdict", _MEAN_WEIGHTS),
        ]
        for column in columns.split()
    },
    "7433ed6": {"bounds.var_horizon_next": "The horizon VaR did not compound."},
}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def recorded(release):
    return unpacked(release / "rows.json.xz")


@pytest.fixture(params=["store", "backup in sqlite", "backup in postgres"])
def book(request, release, tmp_path):
    if request.param == "store":
        return Book.of(release, tmp_path)
    book = Book.of(release, tmp_path, "backup.db")
    if request.param.endswith("postgres"):
        book.database = request.getfixturevalue("postgres")
    book("restore", tmp_path / "backup.db")
    return book


def missing(old, new, tolerance=0.0, ignored=()):
    """Return the `old` rows that no `new` row repeats, in the columns that they had."""
    columns = [name for name in old[0] if name not in ignored]
    figures = [name for name in columns if any(isinstance(row[name], float) for row in old)]
    labels = [name for name in columns if name not in figures]

    def close(a, b):
        return a == b or (None not in (a, b) and abs(a - b) <= tolerance * max(1, abs(a)))

    unused, lost = {}, []
    for row in new:
        unused.setdefault(tuple(row[name] for name in labels), []).append(row)
    for row in old:
        alike = unused.get(tuple(row[name] for name in labels), [])
        if match := next((r for r in alike if all(close(row[n], r[n]) for n in figures)), None):
            alike.remove(match)
        else:
            lost.append({"recorded": row, "today": alike[:1]})
    return lost


def assert_same(release, query, old, new):
    table = query.split()[0]
    assert new, f"{query} has no rows"
    assert set(old[0]) <= set(new[0]), f"{query} lost columns"
    if table in STORED:
        stored = itemgetter(*set(old[0]) - COMPUTED_AMONG_STORED)
        assert list(map(stored, new)) == list(map(stored, old)), query
    if table not in STORED or COMPUTED_AMONG_STORED & set(old[0]):
        corrected = (name.split(".") for name in CORRECTED.get(release.name, ()))
        ignored = [column for where, column in corrected if where == table]
        # Another processor or BLAS rounds differently.
        assert missing(old, new, 1e-7, ignored)[:3] == [], query


@pytest.mark.slow
def test_every_table_gives_the_recorded_rows(release, recorded, book):
    for query, old in recorded["tables"].items():
        assert_same(release, query, old, book.rows(*query.split()))


def test_old_decisions_are_in_the_audit_without_names(recorded, book):
    old, audit = recorded["tables"], book.rows("audit")
    entered = {(row["action"], row["subject"].partition(":")[0], row["time"]) for row in audit}
    acks = {
        ("ack", f"alert {a['id']}", a["acknowledged"]) for a in old["alerts"] if a["acknowledged"]
    }
    fixes = {("fix", fix["symbol"], fix["created"]) for fix in old["fixes"]}
    assert acks
    assert fixes
    assert acks | fixes <= entered
    assert {row["who"] for row in audit if row["action"] in {"ack", "fix"}} == {None}


def test_the_second_release_stored_each_kind_of_alert_and_version():
    tables = unpacked(RELEASES[0].with_name("7433ed6") / "rows.json.xz")["tables"]
    lasting = [row for row in tables["alerts"] if row["state"] != "resolved"]
    assert {"uncovered", "pending_risk"} <= {row["rule"] for row in lasting}
    assert any(row["message"].startswith("The limit is crossed anew.") for row in lasting)
    assert any("To get back within the limits, trade" in row["message"] for row in lasting)
    assert {row["id"] for row in lasting} & {row["id"] for row in tables["alerts --version 1"]}
    assert {"used", "pending"} <= {row["state"] for row in tables["statements"]}
    assert any(row["reason"].startswith("small corrections") for row in tables["versions"])


def test_holdings_that_a_release_watched_are_not_called_missing(release, tmp_path):
    book = Book.of(release, tmp_path)
    with book.web() as client:
        page = client.get("/books/main").text
    assert "Must I act" in page
    assert "no holdings yet" not in page


def test_a_changed_or_lost_row_is_noticed(release, recorded):
    for table, column in (("daily", "nav"), ("summary", "volatility")):
        old = recorded["tables"][table]
        changed = [*old[:-1], old[-1] | {column: old[-1][column] + 1e-6}]
        without = [{name: row[name] for name in row if name != column} for row in old]
        assert_same(release, table, old, [row | {"added": 1} for row in old])
        for new in (changed, without, old[1:]):
            with pytest.raises(AssertionError):
                assert_same(release, table, old, new)


def test_only_a_computed_figure_may_differ_by_rounding():
    release, alert = RELEASES[0], {"id": 1, "value": 0.25, "value_today": 0.25}
    assert_same(release, "alerts", [alert], [alert | {"value_today": 0.25 + 1e-15}])
    for change in ({"value": 0.25 + 1e-15}, {"value_today": 0.25 + 1e-6}):
        with pytest.raises(AssertionError):
            assert_same(release, "alerts", [alert], [alert | change])


def test_a_corrected_column_is_a_computed_one_and_has_a_reason(release, recorded):
    assert set(CORRECTED) <= {one.name for one in RELEASES}
    for name, reason in CORRECTED.get(release.name, {}).items():
        table, column = name.split(".")
        assert table not in STORED
        assert column in recorded["tables"][table][0]
        assert reason


@pytest.mark.slow
@pytest.mark.parametrize("book", ["store", "backup in postgres"], indirect=True)
def test_the_book_carries_on(release, recorded, book):
    old = recorded["tables"]
    with mail_server(book.folder, security="none", login=False) as server:
        book.mail_port = server.port
        book("run", "--as-of", recorded["last_day"])
        assert_alerts_kept(old["alerts"], book.rows("alerts"))
        book("run", "--as-of", recorded["later_day"])
    alerts = {row["id"]: row for row in book.rows("alerts")}
    assert_mailed_once(old, server.messages, book.rows("outbox"), alerts)
    for seen in (row for row in old["alerts"] if row["acknowledged"]):
        assert alerts[seen["id"]]["acknowledged"] == seen["acknowledged"]
    assert missing(old["fixes"], book.rows("fixes")) == []
    assert missing(old["prices"], book.rows("prices")) == []
    assert missing(old["runs"], book.rows("runs")) == []
    assert book.rows("daily")[-1]["date"] == recorded["later_day"]

    version = max(row["version"] for row in old["versions"])
    assert_texts_kept(old["alerts"], book.rows("alerts", "--version", version))
    continued = len(book.rows("versions")) == len(old["versions"])
    for table, later in recorded["later"].items():
        then = book.rows(table, "--version", version, "--to", recorded["last_day"])
        assert_same(release, table, old[table], then)
        first = f"{table} --version 1"
        assert_same(release, first, old[first], book.rows(*first.split()))
        if continued:
            rows = book.rows(table)
            assert len(rows) == len(later) or table not in STORED
            # A solver's certificate is what is left of rounding.
            assert missing(later, rows, 1e-6, ["certificate"])[:3] == [], table


def assert_alerts_kept(old, new):
    """Alerts that were not resolved keep their number and state, also in a new version."""
    lasting = [row for row in old if row["state"] != "resolved"]
    assert {row["state"] for row in lasting} == {"open", "acknowledged"}
    reworded = set(old[0]) - {"id", "rule", "strategy", "state", "acknowledged"}
    assert missing(lasting, new, ignored=reworded) == []


def assert_texts_kept(old, new):
    """Alerts keep their words, except those on holdings, which each run brings up to date."""
    texts = {row["id"]: row["message"] for row in new}
    for row in old:
        if row["rule"] not in ("uncovered", "pending_risk"):
            assert texts[row["id"]] == row["message"]


def assert_mailed_once(old, messages, outbox, alerts):
    unsent = [row for row in old["outbox"] if row["state"] == "pending"]
    assert {row["kind"] for row in unsent} == {"report", "alerts"}
    known = {row["message_id"] for row in old["outbox"]}
    arrived = [one["Message-ID"] for one in messages if one["Message-ID"] in known]
    assert sorted(arrived) == sorted(row["message_id"] for row in unsent)
    assert {row["state"] for row in outbox} == {"sent"}

    fresh = {row["message_id"] for row in outbox if row["kind"] == "alerts"} - known
    texts = [m.get_body(["plain"]).get_content() for m in messages if m["Message-ID"] in fresh]
    # A digest gives its news this line, and only lists what is still open.
    news = [alerts[int(number)] for number in re.findall(r"Alert (\d+), raised", "".join(texts))]
    assert news, "the later days have alerts of their own"
    for key in (itemgetter("id"), itemgetter("rule", "strategy", "date", "severity")):
        assert not set(map(key, news)) & set(map(key, old["alerts"]))
