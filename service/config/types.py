"""Kinds of value that several parts of the configuration use."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, SecretStr

from taildiv.service.runtime.secrets import remember


def _remembered(secret: SecretStr) -> SecretStr:
    remember(secret.get_secret_value())
    return secret


Secret = Annotated[SecretStr, AfterValidator(_remembered)]


def matching(pattern: str, complaint: str) -> AfterValidator:
    """Return a check that the whole of a text or a secret fits `pattern`."""

    def check(value: str | SecretStr) -> str | SecretStr:
        if not re.fullmatch(pattern, value if isinstance(value, str) else value.get_secret_value()):
            raise ValueError(complaint)
        return value

    return AfterValidator(check)


def resolve(folder: Path, path: str | Path) -> Path:
    """Return `path`, taken from the config file's `folder` if it is relative."""
    return folder / Path(path).expanduser()
