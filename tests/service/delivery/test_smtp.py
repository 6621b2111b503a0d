import datetime as dt
from email import message_from_bytes, policy
from email.utils import parsedate_to_datetime

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from taildiv.service.config.model import Config
from taildiv.service.delivery.smtp import Enclosures, compose
from taildiv.service.delivery.transport import header_text
from taildiv.service.operations.check import check_delivery
from taildiv.service.store.outbox import Message
from tests.support.smtp import free_port, mail_server


def checks(send_test=True, **general):
    config = Config.parse(general | {"books": {"us": {"source": {}}}})
    return check_delivery(config, send_test)


def failure(email):
    [detail] = [detail for _, ok, detail in checks(email=email) if not ok]
    return detail


@pytest.mark.parametrize(
    ("security", "login"), [("starttls", True), ("tls", True), ("none", True), ("none", False)]
)
def test_a_test_message_arrives_only_when_asked_for(tmp_path, security, login):
    with mail_server(tmp_path, security=security, login=login) as smtp:
        assert [ok for _, ok, _ in checks(False, email=smtp.settings)] == [True]
        assert (smtp.messages, smtp.logins) == ([], int(login))
        assert [ok for _, ok, _ in checks(email=smtp.settings)] == [True, True]
    [message] = smtp.messages
    assert message.envelope == ["desk@example.com"]
    assert message["Auto-Submitted"] == "auto-generated"
    assert parsedate_to_datetime(message["Date"]).tzinfo is not None


@pytest.mark.parametrize("security", ["starttls", "tls"])
@pytest.mark.parametrize("fault", ["unknown authority", "other name"])
def test_a_bad_certificate_gets_neither_password_nor_mail(tmp_path, security, fault):
    name = "other.example.com" if fault == "other name" else "127.0.0.1"
    with mail_server(tmp_path, security=security, name=name) as smtp:
        detail = failure(smtp.settings | ({} if fault == "other name" else {"ca_file": None}))
    assert "cannot be trusted" in detail
    assert (smtp.logins, smtp.messages) == (0, [])


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_a_server_without_encryption_is_not_used_in_the_clear(tmp_path, security):
    with mail_server(tmp_path, security="none") as smtp:
        assert "email.security" in failure(smtp.settings | {"security": security})
    assert (smtp.logins, smtp.messages) == (0, [])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"password": "not-the-password"}, "refused the login (535"),
        ({"username": None, "password": None}, "wants a login (530"),
        ({"ca_file": "missing.pem"}, "Cannot use email.ca_file"),
    ],
)
def test_each_fault_names_its_key(smtp, change, said):
    detail = failure(smtp.settings | change)
    assert said in detail
    assert "not-the-password" not in detail


def test_a_closed_port_is_named(smtp):
    port = free_port()
    assert f"127.0.0.1:{port} cannot be reached" in failure(smtp.settings | {"port": port})


def test_names_domains_and_passwords_need_not_be_ascii(smtp):
    smtp.password = "pässwörd-7"
    checks(email=smtp.settings | {"to": ["Zoë Müller <zoe@bücher.example>"]})
    [message] = smtp.messages
    assert message.envelope == ["zoe@xn--bcher-kva.example"]
    assert message["To"].addresses[0].display_name == "Zoë Müller"
    assert message.raw.isascii()


@given(st.text(max_size=150))
@example("us\r\nBcc: other@example.com")
@example("=?utf-8?q?us=0D=0ABcc:_other@example.com?=")
@example("us\u2028Bcc: other@example.com")
@example("[taildiv] us: CRITICAL: Drawdown beyond its limit (dr_filtered), 2008-10-09")
def test_a_subject_stays_one_header(subject):
    now = dt.datetime(2020, 1, 1, tzinfo=dt.UTC)
    message = Message(now, now.date(), "test", "email", "<1@example.com>", subject, "α\n", "α")
    raw = compose(message, "risk@example.com", ["desk@example.com"], Enclosures())
    lines = raw.partition(b"\r\n\r\n")[0].splitlines()
    names = [line.partition(b":")[0].decode() for line in lines if not line.startswith(b" ")]
    assert " ".join(names) == (
        "Subject From To Date Message-ID Auto-Submitted MIME-Version Content-Type"
    )
    assert raw.isascii()
    assert message_from_bytes(raw, policy=policy.default)["Subject"] == header_text(subject)
