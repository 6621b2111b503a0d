"""The `sweep` command."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from taildiv.core.errors import InputError, TaildivError
from taildiv.core.wording import count
from taildiv.service.cli import options
from taildiv.service.cli.console import note, progress_bars, say, warn

if TYPE_CHECKING:
    from taildiv.service.domain.priceset import PriceSet
    from taildiv.service.runtime.workers.pool import Workers
    from taildiv.service.sweep.combinations import Combinations, Labels
    from taildiv.service.sweep.run import CellOutcome, Sweep
    from taildiv.service.sweep.tables import Tables

_MOST_WARNINGS = 5


@options.reads_files
def sweep(
    context: typer.Context,
    prices: options.PriceFiles,
    varied: Annotated[
        list[str],
        typer.Option("--grid", metavar="KEY=V1,V2", help="A book setting and its values."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write here, and resume from here.")],
    settings: options.Settings = None,
    cluster: options.Cluster = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local processes; one per core if unset.")
    ] = None,
) -> None:
    """Backtest every combination of some settings, and map how the results move."""
    from taildiv.service.readers.prices.reader import read_prices
    from taildiv.service.sweep.combinations import build_grid
    from taildiv.service.sweep.page import render_page
    from taildiv.service.sweep.run import plan_sweep
    from taildiv.service.sweep.tables import Tables

    chosen = _choose_workers(cluster, workers)
    grid = build_grid(varied, settings or [])
    reading = options.read_options(context)
    delivered = read_prices(prices, reading)
    for line in delivered.notes:
        note(line)
    warnings = _price_warnings(delivered, grid)
    warn(warnings)
    planned = plan_sweep(grid, delivered, reading, out / "cells")
    _finish(planned, grid, chosen)
    tables = Tables(grid, planned.outcomes)
    tables.save(out)
    page = render_page(tables, [Path(path).name for path in prices], settings or [], warnings)
    (out / "sensitivity.html").write_text(page, encoding="utf-8")
    _conclude(tables, out)


def _choose_workers(cluster: str | None, workers: int | None) -> "Workers":
    from taildiv.service.runtime.workers.cluster import run_on_cluster
    from taildiv.service.runtime.workers.pool import run_locally, usable_cores

    if cluster is None:
        return partial(run_locally, workers or usable_cores())
    if workers is not None:
        raise InputError("--workers counts local processes; leave it out with --cluster.")
    return partial(run_on_cluster, cluster)


def _price_warnings(delivered: "PriceSet", grid: "Combinations") -> list[str]:
    """Return the reader's warnings, and the findings on the symbols that the grid uses."""
    from taildiv.service.config.book import Study
    from taildiv.service.ingest.quality.checks import (
        describe_findings,
        findings_table,
        inspect_files,
    )

    offered = tuple(delivered.frame.columns)
    studies = [study for study in grid.studies.values() if isinstance(study, Study)]
    used = sorted(set(offered) & set().union(*(study.listed or offered for study in studies)))
    checked = replace(delivered, frame=delivered.frame[used])
    found = findings_table(inspect_files(checked, studies[0]) if used else [])
    return [*delivered.warnings, *describe_findings(found, _MOST_WARNINGS)]


def _finish(planned: "Sweep", grid: "Combinations", workers: "Workers") -> None:
    """Do the remaining work, with a bar on a terminal and a line for each combination in a log."""
    total, terminal = len(grid.studies), sys.stderr.isatty()

    def saved() -> str:
        done = sum(not isinstance(o, TaildivError) for o in planned.outcomes.values())
        return f"{done:,} of {count(total, 'combination')}"

    def tell(labels: "Labels", outcome: "CellOutcome") -> None:
        progress("Sweep", len(planned.outcomes), total)
        if isinstance(outcome, TaildivError):
            warn([f"{grid.name(labels)} failed. {outcome}"])
        elif not terminal:
            note(f"[{len(planned.outcomes)}/{total}] {grid.name(labels)}")

    known = planned.outcomes.items()
    warn(f"{grid.name(labels)} failed. {o}" for labels, o in known if isinstance(o, TaildivError))
    if not all(isinstance(outcome, TaildivError) for _, outcome in known):
        note(f"Resuming: {saved()} already done.")
    try:
        with progress_bars() as progress:
            progress("Sweep", len(planned.outcomes), total)
            planned.finish(workers, tell)
    except (KeyboardInterrupt, TaildivError):
        note(f"Stopped with {saved()} saved. The same command resumes.")
        raise


def _conclude(tables: "Tables", out: Path) -> None:
    from taildiv.service.cli.tables import as_text

    if tables.rows:
        say(as_text(tables.ranges()))
        say("Out of sample, lowest to highest over the grid. The best cell is partly luck.")
    if spans := tables.span_warning():
        warn([spans])
    if fell_back := {labels for labels, kind, _ in tables.problems if kind == "fallback"}:
        warn([f"{count(len(fell_back), 'combination')} needed a fallback; see problems.csv."])
    note(f"Open {out / 'sensitivity.html'}; the figures are in {out / 'summary.csv'}.")
    failures = [o for o in tables.outcomes.values() if isinstance(o, TaildivError)]
    if failures:
        bad_input = not tables.rows and all(isinstance(error, InputError) for error in failures)
        raise (InputError if bad_input else TaildivError)(
            f"{len(failures):,} of {count(len(tables.outcomes), 'combination')} failed, as listed "
            f"in {out / 'problems.csv'}. Mend the cause and run again: finished ones are kept."
        )
