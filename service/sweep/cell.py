"""One combination's backtest: what a worker is sent, and what it sends back."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from taildiv.core.errors import InputError, TaildivError
from taildiv.core.results.backtest import run_backtest
from taildiv.core.results.notes import result_notes
from taildiv.service.config.book import Study
from taildiv.service.market.study import StudyInputs
from taildiv.service.query.export import records
from taildiv.service.runtime.workers.cluster import code_digest


@dataclass(frozen=True)
class CellTask:
    """Settings with the contents of the files that they name: a worker reads no file."""

    study: Study
    inputs: StudyInputs
    code: str

    def fingerprint(self, prices_digest: str) -> str:
        """Identify all that decides the result."""
        parts = (
            self.code,
            prices_digest,
            self.study.resolved().model_dump_json(),
            self.study.model_dump_json(include={"symbols", "calendar"}),
            self.inputs.dated.digest(np.datetime64("9999-12-31")),
            repr(self.inputs.plan.rules.listings),
            digest_prices(self.inputs.rates),
        )
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class CellResult:
    """The rows of a backtest's summary as JSON data, and the fallbacks behind them."""

    rows: list[dict[str, Any]]
    fallbacks: list[str]


def digest_prices(prices: pd.DataFrame) -> str:
    """Identify the symbols, days and prices."""
    digest = hashlib.sha256(repr(list(prices.columns)).encode())
    digest.update(prices.index.to_numpy().astype("datetime64[D]").tobytes())
    digest.update(prices.to_numpy(float).tobytes())
    return digest.hexdigest()


def run_task(prices: pd.DataFrame, task: CellTask) -> CellResult | TaildivError:
    """Backtest one combination. Whatever stops it is returned, so that the others go on."""
    if task.code != code_digest():
        return TaildivError(
            "A worker runs another version of taildiv. Install the same one there and restart it."
        )
    try:
        with threadpool_limits(1, "blas"):
            return _backtest(prices, task.study, task.inputs)
    except TaildivError as error:
        return error
    except Exception as error:
        return TaildivError(f"The backtest stopped on {error!r}. Try it with `taildiv backtest`.")


def _backtest(prices: pd.DataFrame, study: Study, inputs: StudyInputs) -> CellResult:
    found = run_backtest(inputs.market(prices), study.resolved(), inputs.dated)
    fallbacks = [*inputs.plan.notes, *result_notes(found.decisions, found.exclusions)]
    if found.summary.empty:
        why = " ".join(fallbacks) or "The prices end before the first trade; supply more days."
        raise InputError(f"No strategy traded. {why}")
    return CellResult(records(found.summary), fallbacks)
