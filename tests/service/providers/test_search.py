"""Asking each service for the listings of ISINs."""

import datetime as dt
from contextlib import closing
from types import SimpleNamespace

import pytest

from taildiv.service.config.book import LookupConfig
from taildiv.service.providers import openfigi
from taildiv.service.providers.base import OutageError, QuotaError, SourceError
from taildiv.service.providers.registry import open_openfigi
from tests.support.providers import FAULTS, TOKEN, FakeProvider, Reply

APPLE, SAP = "US0378331005", "DE0007164600"


@pytest.fixture
def figi():
    with FakeProvider("openfigi") as fake:
        yield fake


def search(fake, isins, **keys):
    lookup = LookupConfig(base_url=fake.url, **{"retries": 1} | keys)
    with closing(open_openfigi(lookup, dt.datetime.now(dt.UTC))) as client:
        return dict(client.search(isins))


@pytest.mark.parametrize("kind", ["yahoo", "eodhd"])
def test_a_provider_names_an_isins_own_listings(connect, kind):
    fake, source = connect(kind)
    fake.isins[SAP] = ["SAP.F", "SAP.MI"]
    assert dict(source.search([SAP, APPLE])) == {SAP: ["SAP.F", "SAP.MI"], APPLE: []}


@pytest.mark.parametrize("kind", ["yahoo", "eodhd"])
@pytest.mark.parametrize("fault", ["outage", "malformed", "hang_up", "quota", "refusal"])
def test_a_failed_search_is_never_taken_for_an_unknown_isin(connect, kind, fault):
    fake, source = connect(kind)
    refusal = Reply(400, {"finance": {"result": None, "error": {"code": "Bad Request"}}})
    fake.lookup_faults["search"] = FAULTS[kind].get(fault, refusal)
    with pytest.raises(QuotaError if fault == "quota" else OutageError) as error:
        list(source.search([SAP]))
    assert TOKEN not in str(error.value)


def test_openfigi_answers_each_job_by_itself(figi):
    figi.isins = {SAP: ["SAP GY", "SAP GY", "SAPGF US"], "BAD": None}
    found = search(figi, [APPLE, "BAD", SAP])
    assert found == {APPLE: [], "BAD": None, SAP: ["SAP GY", "SAPGF US"]}


@pytest.mark.parametrize(
    ("token", "sizes", "pauses"), [(None, [10] * 25 + [1], [60]), (TOKEN, [100, 100, 51], [])]
)
def test_openfigi_is_asked_within_its_limits(figi, monkeypatch, token, sizes, pauses):
    slept = []
    monkeypatch.setattr(openfigi, "time", SimpleNamespace(sleep=slept.append))
    assert len(search(figi, list(map(str, range(251))), token=token)) == 251
    assert (list(map(len, figi.searches)), slept) == (sizes, pauses)


def test_openfigis_throttling_is_waited_out(figi, waits):
    figi.fail(Reply(429, "Too many requests", {"ratelimit-reset": "42"}), times=1)
    assert (search(figi, [SAP]), waits) == ({SAP: []}, [42])


@pytest.mark.parametrize("reply", [[], {"a": 1}, [{"data": 7}], [None], "<html>"])
def test_a_reply_that_does_not_answer_each_job_is_an_error(figi, reply):
    figi.fail(Reply(200, reply))
    with pytest.raises(OutageError, match="lookup's `base_url`"):
        search(figi, [SAP])


def test_a_refused_key_is_named_but_not_shown(figi):
    with pytest.raises(SourceError, match="lookup's `token`") as error:
        search(figi, [SAP], token="wrong-key")
    assert "wrong-key" not in str(error.value)
