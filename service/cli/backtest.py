"""The `backtest` command."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from taildiv.core.errors import InfeasibleError
from taildiv.core.wording import count
from taildiv.service.cli import options
from taildiv.service.cli.console import note, progress_bars, say, warn

_TABLES = ("summary", "daily", "weights", "estimates", "risk", "decisions", "exclusions")


@options.reads_files
def backtest(
    context: typer.Context,
    prices: options.PriceFiles,
    settings: options.Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the tables here.")] = None,
    report: Annotated[
        bool, typer.Option("--report", help="Write report.html and report.pdf too.")
    ] = False,
) -> None:
    """Compare the strategies on price files. Needs no configuration or database."""
    from taildiv.core.results.backtest import Backtest, run_backtest
    from taildiv.core.results.notes import market_notes, membership_notes, result_notes
    from taildiv.service.cli.tables import as_text, comparison_text
    from taildiv.service.config.book import Study
    from taildiv.service.config.load import with_settings
    from taildiv.service.ingest.quality.checks import (
        describe_findings,
        findings_table,
        inspect_planned,
    )
    from taildiv.service.market.study import read_study_inputs
    from taildiv.service.query.context import study_context
    from taildiv.service.query.export import save_csv
    from taildiv.service.readers.prices.reader import read_prices

    study = Study.parse(with_settings({}, settings or []), "--set")
    reading = options.read_options(context)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    delivered = read_prices(prices, reading)
    for line in delivered.notes:
        note(line)
    warn(delivered.warnings)
    inputs = read_study_inputs(delivered, study, reading)
    market = inputs.market(delivered.frame)
    warn([*inputs.plan.notes, *market_notes(market, study)])
    warn(membership_notes(inputs.dated, market.symbols))
    with progress_bars() as progress:
        result = run_backtest(market, study.resolved(), inputs.dated, partial(progress, "Backtest"))
    result = Backtest(result.results, study_context(study, inputs, delivered))
    checked = replace(delivered, frame=inputs.with_rates(delivered.frame))
    findings = findings_table(inspect_planned(checked, study, inputs.plan))
    warn(describe_findings(findings, suspects_in_full=5))
    if len(findings):
        where = out / "findings.csv" if out else "findings.csv under --out DIR"
        note(f"{count(len(findings), 'finding')} on the prices in all, listed in {where}.")
    warn(result_notes(result.decisions, result.exclusions))
    say(comparison_text(result.summary))
    if study.scenarios:
        named = result.table("stress").query("kind in ('span', 'shock')")
        shown = named[["scenario", "strategy", "loss", "contributors", "note"]]
        say("\n" + as_text(shown, "stress"))
    if out:
        for name in (*_TABLES, "stress") if study.scenarios else _TABLES:
            save_csv(result.table(name), out / f"{name}.csv")
        save_csv(findings.drop(columns="days"), out / "findings.csv")
        note(f"Tables are in {out}.")
    if report:
        from taildiv.service.reports.publish import write_backtest_report

        name = Path(prices[0]).name.partition(".")[0].strip("*") or "backtest"
        written = write_backtest_report(name, study, result, findings, out or Path())
        warn(written.warnings)
        say("\n".join(map(str, written.paths)))
    for strategy, own in result.decisions.groupby("strategy"):
        if (own["cause"] == "infeasible").all():
            raise InfeasibleError(f"{strategy!s} could never be bought. {own['note'].iloc[-1]}")
