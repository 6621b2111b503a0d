"""A sweep from its grid to its outcomes."""

import json
import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path

import pandas as pd

from taildiv.core.errors import InputError, TaildivError
from taildiv.service.config.reading import ReadOptions
from taildiv.service.domain.priceset import PriceSet
from taildiv.service.market.study import read_study_inputs
from taildiv.service.runtime.workers.cluster import code_digest
from taildiv.service.runtime.workers.pool import Workers
from taildiv.service.sweep.cell import CellResult, CellTask, digest_prices, run_task
from taildiv.service.sweep.combinations import Combinations, Labels

CellOutcome = CellResult | TaildivError


@dataclass
class Sweep:
    """The `outcomes` known so far, and the tasks that remain, by fingerprint.

    `folder` has a file for each result, named likewise, from which a sweep resumes.
    """

    prices: pd.DataFrame
    folder: Path
    outcomes: dict[Labels, CellOutcome] = field(default_factory=dict)
    tasks: dict[str, CellTask] = field(default_factory=dict)
    # Combinations that mean the same, such as 0.1 and 0.10, share a task.
    served: dict[str, list[Labels]] = field(default_factory=lambda: defaultdict(list))

    def finish(self, workers: Workers, tell: Callable[[Labels, CellOutcome], None]) -> None:
        """Do the remaining tasks, saving each result as it comes. Failures are not saved."""
        if not self.tasks:
            return
        with closing(workers(run_task, self.prices, self.tasks)) as finished:
            for fingerprint, outcome in finished:
                if isinstance(outcome, CellResult):
                    _save(outcome, self.folder / f"{fingerprint}.json")
                for labels in self.served[fingerprint]:
                    self.outcomes[labels] = outcome
                    tell(labels, outcome)


def plan_sweep(
    grid: Combinations, delivered: PriceSet, reading: ReadOptions, folder: Path
) -> Sweep:
    """Sort the combinations into invalid ones, those saved in `folder`, and those still to do."""
    folder.mkdir(parents=True, exist_ok=True)
    sweep, digest = Sweep(delivered.frame, folder), digest_prices(delivered.frame)
    for labels, study in grid.studies.items():
        if isinstance(study, InputError):
            sweep.outcomes[labels] = study
            continue
        try:
            task = CellTask(study, read_study_inputs(delivered, study, reading), code_digest())
        except InputError as error:
            sweep.outcomes[labels] = error
            continue
        fingerprint = task.fingerprint(digest)
        if result := _load(folder / f"{fingerprint}.json"):
            sweep.outcomes[labels] = result
        else:
            sweep.tasks[fingerprint] = task
            sweep.served[fingerprint].append(labels)
    return sweep


def _load(file: Path) -> CellResult | None:
    """Return None for a result that is missing or damaged, so that it is computed again."""
    try:
        return CellResult(**json.loads(file.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return None


def _save(result: CellResult, file: Path) -> None:
    """Keep the result. A kill leaves all of it or none."""
    draft = file.with_suffix(f".{os.getpid()}.part")
    draft.write_text(json.dumps(asdict(result)), encoding="utf-8")
    draft.replace(file)
