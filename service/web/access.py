"""Who may ask: the Host header, the token, and the cookie that stands for it in a browser."""

import hmac
import re
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address

from starlette.requests import HTTPConnection

from taildiv.core.errors import InputError
from taildiv.service.config.model import MAKE_TOKEN, WebConfig

COOKIE = "taildiv_session"
SESSION_SECONDS = 14 * 24 * 3600
_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{0,5})?", re.ASCII)


@dataclass(frozen=True)
class Access:
    """The rules of a server that listens on `host`."""

    web: WebConfig
    host: str

    def __post_init__(self) -> None:
        if self.web.token is None and not _is_loopback(self.host):
            raise InputError(
                f"Other machines could reach the address '{self.host}', so it needs a token. "
                'Add web: {token: "${TAILDIV_TOKEN}"} to the configuration, or listen on '
                f"127.0.0.1. {MAKE_TOKEN}"
            )

    def knows_host(self, header: str) -> bool:
        """Say whether a Host header names this server.

        A web page can point its own name at this machine and then read what answers. A token
        defeats that, so with one, names are only checked if some are listed.
        """
        if not (match := _HOST_HEADER.fullmatch(header.lower())):
            return False
        name = _canonical(match[1] or match[2])
        if _is_loopback(name) or name in map(_canonical, (self.host, *self.web.allowed_hosts)):
            return True
        return self.web.token is not None and not (self.web.allowed_hosts and not _address(name))

    def admits(self, request: HTTPConnection, now: float) -> bool:
        """Say whether the request shows the token or a live session, if one is needed."""
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if self.web.token is None or (scheme.lower() == "bearer" and self.is_token(given)):
            return True
        cookie = request.cookies.get(COOKIE, "")
        ends = re.match(r"[0-9]{1,12}", cookie)
        return bool(ends and int(ends[0]) > now and _same(cookie, self._signed(int(ends[0]))))

    def is_token(self, given: str) -> bool:
        """Compare with the token in constant time."""
        return self.web.token is not None and _same(given.strip(), self._token)

    def new_session(self, now: float) -> str:
        """Return a cookie value that does not reveal the token, and ends when that changes."""
        return self._signed(int(now) + SESSION_SECONDS)

    @property
    def _token(self) -> str:
        assert self.web.token is not None
        return self.web.token.get_secret_value()

    def _signed(self, ends: int) -> str:
        return f"{ends}.{hmac.digest(self._token.encode(), b'%d' % ends, 'sha256').hex()}"


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), expected.encode())


def _canonical(name: str) -> str:
    return name.lower().removesuffix(".")


def _address(name: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return _canonical(name) == "localhost" or (address is not None and address.is_loopback)
