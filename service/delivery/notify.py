"""Alerts to chat services and webhooks, through Apprise.

The URLs hold tokens. They are known elsewhere only by a label, and Apprise's own words, which may
quote parts of them, are never passed on.
"""

import hashlib
import logging
import re
import ssl
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from taildiv.service.config.model import Config
from taildiv.service.delivery.transport import Answer
from taildiv.service.runtime.tls import OWN_AUTHORITY, with_our_trust
from taildiv.service.runtime.workers.inside import once
from taildiv.service.store.outbox import Message

if TYPE_CHECKING:
    from apprise import Apprise

UNUSABLE = "Apprise does not understand this URL; check it against Apprise's list of services"
_TIMEOUT_SECONDS = 60
# Not 401 or 403: like a wrong password, a wrong token must not cost the message.
_PERMANENT = {400, 404, 405, 410, 413, 422}
_TYPES = {"failure": "failure", "recovery": "success", "alerts": "warning"}


def targets(config: Config) -> dict[str, str]:
    """Return the `notify` URLs by a label that gives nothing away, such as slack#3fa2c1."""
    urls = [secret.get_secret_value() for secret in config.notify]
    return {
        f"{url.partition(':')[0]}#{hashlib.sha256(url.encode()).hexdigest()[:6]}": url
        for url in urls
    }


def service_at(url: str) -> "Apprise | None":
    """Return Apprise set up for `url`, or None if it cannot use it."""
    import urllib3.connection
    from apprise import Apprise

    logging.getLogger("apprise").propagate = False
    # Apprise takes no TLS context, so it is changed where its requests get theirs.
    vars(urllib3.connection)["create_urllib3_context"] = _tls_context
    apprise = Apprise()
    return apprise if apprise.add(url) else None


def _tls_context(*arguments: Any, **options: Any) -> ssl.SSLContext:
    from urllib3.util import create_urllib3_context

    return with_our_trust(create_urllib3_context(*arguments, **options))


def send(config: Config, message: Message, labels: Sequence[str], down: dict[str, str]) -> Answer:
    """Offer `message` to the URLs with these labels. Note and skip those that are `down`."""
    urls, refused = targets(config), dict[str, str]()
    for label in labels:
        post = partial(_post, urls[label], message)
        if label not in down and (failure := once((message.message_id, label), post)):
            status, why = failure
            (refused if status in _PERMANENT else down)[label] = why
    return Answer(refused, {one: down[one] for one in labels if one in down})


def _post(url: str, message: Message) -> tuple[int | None, str] | None:
    """Return None on success, else the HTTP status if there was one, and a reason."""
    if (apprise := service_at(url)) is None:
        return None, UNUSABLE
    with apprise.notify(
        message.text,
        message.subject,
        notify_type=_TYPES.get(message.kind, "info"),
        body_format="text",
        timeout=_TIMEOUT_SECONDS,
    ) as result:
        if result:
            return None
        said = " ".join(entry.message for entry in result.logs())
    if status := re.search(r"error=([1-5]\d\d)\b", said):
        return int(status[1]), f"the service answered with HTTP {status[1]}"
    hint = f". {OWN_AUTHORITY}" if "onnection" in said else ""
    return None, f"the service could not be reached, or did not take the message{hint}"
