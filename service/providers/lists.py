"""Reading the tables that providers publish whole: lists of symbols, and the ECB's rates."""

import io
import re
import zipfile
import zlib
from typing import Any

import pandas as pd

from taildiv.core.market.currencies import usual_code
from taildiv.service.providers.client import LARGEST_REPLY


def currency_code(stated: object) -> str | None:
    """Return a stated currency as Yahoo spells it; None for "Unknown", "NA" and the like."""
    if not isinstance(stated, str) or not re.fullmatch("[A-Z]{2}[A-Zcp]", stated):
        return None
    return usual_code(stated)


def zipped_table(data: bytes, **options: Any) -> pd.DataFrame | None:
    """Return the one CSV table in a zip file, or None if `data` is anything else."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            (member,) = archive.infolist()
            if member.file_size > LARGEST_REPLY:
                return None
            table: pd.DataFrame = pd.read_csv(archive.open(member), **options)
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError):
        return None
    return table
