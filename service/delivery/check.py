"""Testing the ways of sending, without the store."""

import datetime as dt
from collections.abc import Iterator

from taildiv.service.alerts.messages import note
from taildiv.service.config.model import Config
from taildiv.service.delivery import notify, queue
from taildiv.service.delivery.dispatch import Courier
from taildiv.service.delivery.heartbeat import heartbeat_url, ping
from taildiv.service.delivery.smtp import Server
from taildiv.service.delivery.transport import UnreachableError
from taildiv.service.store.outbox import Channel, Message

# What was checked, whether it works, and the detail.
Check = tuple[str, bool, str]


def check_delivery(config: Config, send_test: bool) -> list[Check]:
    """Check email, each `notify` URL and the heartbeat. Nothing is sent unless `send_test`."""
    return [
        *_check_email(config, send_test),
        *_check_notify(config, send_test),
        *_check_heartbeat(config, send_test),
    ]


def _check_email(config: Config, send_test: bool) -> Iterator[Check]:
    if (settings := config.email) is None:
        told = bool(config.notify)
        yield "email", told or not send_test, "Not set up; add the `email` key to get reports."
        return
    server = Server(settings, config.folder)
    everyone = {
        address: None
        for book in config.books
        for kind in ("report", "alerts")
        for address in queue.recipients(config, book, kind, "email")
    }
    login = f", logged in as {settings.login_name}" if settings.login_name else ""
    try:
        with server.connection():
            yield "email", True, f"Connected to {server.name} ({settings.security}){login}."
        # One each, so that no book's readers learn who reads another.
        for address in everyone if send_test else ():
            yield f"email to {address}", *_send_test(config, "email", address)
    except UnreachableError as error:
        yield "email", False, str(error)


def _check_notify(config: Config, send_test: bool) -> Iterator[Check]:
    for number, (label, url) in enumerate(notify.targets(config).items(), 1):
        what = f"notify {number} ({label})"
        if notify.service_at(url) is None:
            yield what, False, f"{notify.UNUSABLE}."
        elif send_test:
            yield what, *_send_test(config, "notify", label)
        else:
            yield what, True, "The URL is understood; --send-test tries it."


def _check_heartbeat(config: Config, send_test: bool) -> Iterator[Check]:
    urls = {heartbeat_url(config, book): book for book in config.books}
    for url, book in urls.items():
        what = f"heartbeat of {book}" if len(urls) > 1 else "heartbeat"
        if url and send_test:
            trouble = ping(url)
            yield what, not trouble, trouble or "The monitor answered."
        elif url:
            yield what, True, "Set up; --send-test calls it."


def _send_test(config: Config, channel: Channel, to: str) -> tuple[bool, str]:
    now = dt.datetime.now(dt.UTC)
    wording = note("check", "Test message", "ok", "Messages from taildiv reach you here.")
    message = Message(now, now.date(), "test", channel, queue.message_id(config), **vars(wording))
    answer = Courier(config, "", now).send(message, [to])
    trouble = (answer.refused | answer.deferred).get(to)
    return not trouble, f"Not taken: {trouble}." if trouble else "A test message was sent."
