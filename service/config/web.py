"""The dashboard and the API."""

import re
from typing import Annotated

from pydantic import Field, field_validator

from taildiv.core.backtest.settings import Names
from taildiv.core.validation import Model
from taildiv.service.config.types import Secret, matching

MAKE_TOKEN = "Make one with `python3 -c 'import secrets; print(secrets.token_urlsafe())'`."
# Long enough that guessing is hopeless, so failed attempts need not be counted.
_STRONG = matching(
    "[!-~]{16,512}", f"needs 16 to 512 ASCII characters, without spaces. {MAKE_TOKEN}"
)


class WebConfig(Model):
    """Where they listen, and who may use them."""

    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    token: Annotated[Secret, _STRONG] | None = None
    allowed_hosts: Names = ()

    @field_validator("allowed_hosts")
    @classmethod
    def _bare_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not re.fullmatch(r"[\w.-]+", name, re.ASCII):
                raise ValueError(
                    f"'{name}' is not a host name. Write it like risk.example.com, "
                    "without scheme, port or wildcard."
                )
        return names
