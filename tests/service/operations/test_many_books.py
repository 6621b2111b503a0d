"""`run --jobs` and `run --cluster`, held against the same books run one by one."""

import pickle
import re
import shutil
import signal
import socket
from dataclasses import replace

import psutil
import pytest
import yaml

from benchmarks import many_books
from benchmarks.many_books import CLUSTER, JOBS, ONE_BY_ONE, Firm, faults, run_evenings
from taildiv.service.operations import clustered
from taildiv.service.runtime.workers import cluster
from tests.support.books import make_book
from tests.support.databases import postgres_database
from tests.support.markets import simulated_prices
from tests.support.providers import TOKEN, FakeProvider
from tests.support.smtp import mail_server

pytestmark = pytest.mark.slow

FIRM = Firm(books=4, symbols=3, window=100, days_of_results=30, pdf=False, provider_timeout=3)
SQLITE = "sqlite:///taildiv.db"


@pytest.fixture(scope="module")
def one_by_one(tmp_path_factory):
    return run_evenings(FIRM, tmp_path_factory.mktemp("firm"), SQLITE, ONE_BY_ONE, 1)


@pytest.mark.parametrize("way", [JOBS, CLUSTER])
def test_a_killed_worker_changes_no_figure_and_no_mail(way, one_by_one, tmp_path, request):
    if way == CLUSTER:
        pytest.importorskip("distributed")
    database = request.getfixturevalue("postgres") if way == CLUSTER else SQLITE
    evening = run_evenings(FIRM, tmp_path, database, way, 2)
    assert list(faults(FIRM, way, evening, one_by_one)) == []
    assert evening.mail.total() == 2 * FIRM.books  # a report and the alerts


def test_the_comparison_notices_what_it_is_meant_to(one_by_one):
    mail, tables = one_by_one.mail.copy(), dict(one_by_one.tables)
    first, second, *_ = mail
    mail[first], mail[second] = 0, 2
    daily = tables["client001", "daily"]
    tables["client001", "daily"] = daily.assign(var_next=daily["var_next"] + 1e-6)
    wrong = replace(one_by_one, mail=mail, tables=tables)
    found = " ".join(many_books.faults(FIRM, JOBS, wrong, one_by_one))
    assert re.search("No worker.*differ by 1e-06.*were lost.*came twice", found)


def with_books(book, **others):
    """Give `book` company, each with these settings over its own."""
    data = yaml.safe_load(book.save().path.read_text())
    data["books"] |= {name: book.settings | own for name, own in others.items()}
    book.path.write_text(yaml.safe_dump(data, sort_keys=False))


def test_output_and_exit_code_are_those_of_one_by_one(cli, tmp_path):
    with FakeProvider("tiingo", simulated_prices(200, 2)) as fake:
        fake.fail("bad_key")
        book = make_book(tmp_path, prices=simulated_prices(700, 4))  # the slowest comes first
        others = {
            "lost": {"source": {"path": "missing.csv"}},
            "down": {"source": fake.config, "symbols": ["S00", "S01"]},
            "quick": {"strategies": ["equal"], "window": 690},
        }
        with_books(book, **others)
        alone = cli("run", "--no-report")
        book.general |= {"database": "sqlite:///second.db", "jobs": 2}
        with_books(book, **others)
        together = cli("run", "--no-report")
    assert (together.code, together.err) == (alone.code, alone.err)
    # Alerts are numbered in the order in which the books raise them.
    assert len({re.sub(r"alerts? [\d, ]+", "", one.out) for one in (alone, together)}) == 1
    assert (alone.code, alone.err.count("Error: "), alone.out.count("Stored")) == (2, 2, 2)


@pytest.mark.parametrize(
    ("number", "said"), [(signal.SIGKILL, "signal 9"), (signal.SIGTERM, "told to stop")]
)
def test_a_book_that_ends_every_worker_fails_alone_and_says_so(cli, tmp_path, number, said):
    def end_the_worker_that_asks(_):
        for child in psutil.Process().children():
            ports = [one.raddr.port for one in child.net_connections() if one.raddr]
            if int(fake.config["base_url"].split(":")[2].split("/")[0]) in ports:
                child.send_signal(number)

    with FakeProvider("tiingo", simulated_prices(200, 2)) as fake, mail_server(tmp_path) as smtp:
        fake.requests = type(
            "Watched", (list,), {"append": staticmethod(end_the_worker_that_asks)}
        )()
        book = make_book(tmp_path, general={"email": smtp.settings}, strategies=["equal"])
        with_books(book, deadly={"source": fake.config | {"timeout": 2}, "symbols": ["S00", "S01"]})
        ran = cli("run", "--no-report", "--jobs=2")
    assert (ran.code, "main: Stored" in ran.out) == (1, True)
    assert re.search(f"Error: deadly: .*{said}", ran.err)
    assert [subject for subject in smtp.subjects if "failed" in subject] == [
        "[taildiv] deadly: CRITICAL: Run failed"
    ]
    assert replace(book, name="deadly").query("runs")["status"].iloc[-1] == "failed"


def test_a_cluster_is_refused_with_sqlite_or_with_jobs(cli, tmp_path):
    make_book(tmp_path)
    sqlite, both = cli("run", "--cluster=a"), cli("run", "--cluster=a", "--jobs=2")
    assert (sqlite.code, "needs a PostgreSQL store" in sqlite.err) == (2, True)
    assert (both.code, "leave it out" in both.err) == (2, True)
    assert not (tmp_path / "taildiv.db").exists()


def test_readers_are_told_when_no_scheduler_answers(cli, tmp_path, postgres, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved, mail_server(tmp_path) as smtp:
        reserved.bind(("127.0.0.1", 0))
        make_book(tmp_path, postgres, general={"email": smtp.settings})
        ran = cli("run", f"--cluster=127.0.0.1:{reserved.getsockname()[1]}")
    assert (ran.code, "No Dask scheduler answers" in ran.err) == (1, True)
    assert smtp.subjects == ["[taildiv] main: CRITICAL: Run failed"]


def test_a_worker_gets_no_secret_and_must_see_what_the_client_sees(
    cli, tmp_path, postgres, monkeypatch
):
    verdicts = {}

    def on_other_machines(address, work, order, tasks):
        def verdict(order=order, **variables):
            clustered._matching_config.cache_clear()
            with monkeypatch.context() as machine:
                machine.setattr(clustered, "run_as_worker", lambda *_: "It runs.")
                for name, value in variables.items():
                    machine.setenv(name, value) if value else machine.delenv(name)
                return str(clustered._run(order, "main"))

        verdicts["sent"] = pickle.dumps((work, order, tasks))
        verdicts["It runs."] = verdict()
        verdicts["another taildiv"] = verdict(replace(order, code="older"))
        verdicts["KEY is not set"] = verdict(KEY=None)
        verdicts["other settings"] = verdict(WINDOW="90")
        with postgres_database() as other:
            verdicts["another database"] = verdict(STORE=other)
        shutil.move(order.markers[0], tmp_path / "aside")
        verdicts["does not share the folder"] = verdict()
        shutil.move(tmp_path / "aside", order.markers[0])
        yield "main", clustered.Outcome("main")

    monkeypatch.setattr(clustered, "run_on_cluster", on_other_machines)
    for name, value in {"KEY": TOKEN, "WINDOW": "100", "STORE": postgres}.items():
        monkeypatch.setenv(name, value)
    source = {"kind": "tiingo", "token": "${KEY}", "base_url": "http://127.0.0.1:1"}
    make_book(tmp_path, "${STORE}", source=source, symbols=["A"], window="${WINDOW}")
    assert cli("run", "--cluster=a").code == 0
    sent = verdicts.pop("sent")
    assert (TOKEN.encode() in sent, b"postgresql:" in sent) == (False, False)
    assert [wanted for wanted, said in verdicts.items() if wanted not in said] == []
    assert not list(tmp_path.rglob(".taildiv-cluster-*"))
