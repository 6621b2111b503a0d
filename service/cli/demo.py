"""The `demo` command."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from taildiv.core.wording import count
from taildiv.service.cli.books import show_outcome
from taildiv.service.cli.console import note, progress_bars, say, warn

if TYPE_CHECKING:
    from taildiv.service.config.model import Config
    from taildiv.service.demo.showing import Showing


def demo(
    folder: Annotated[Path, typer.Option("--dir", help="Where to put it.")] = Path("demo"),
) -> None:
    """Run a made-up fund on real prices, offline: write a configuration, a store and reports."""
    from taildiv.service.config.load import load_config
    from taildiv.service.demo.books import FUND, example_stocks, write_demo

    path = write_demo(folder)
    config = load_config(path)
    note(f"Running {count(len(config.books), 'book')} in {folder}: {', '.join(config.books)}.")
    showings = _run_together(config)
    # The first book is printed last, so that it stays on the screen.
    for showing in (*showings[1:], showings[0]):
        _show(config, showing)
    warn(dict.fromkeys(text for s in showings for one in s.reports for text in one.warnings))
    if code := max(showing.outcome.exit_code for showing in showings):
        raise typer.Exit(code)
    say(f"\nOpen this first:\n  {showings[0].reports[0].pages[0].resolve().as_uri()}")
    command = f"{_program()} --config {shlex.quote(str(path))}"
    say("\nThen try:")
    for purpose, words in _next_steps(config):
        say(f"  # {purpose}\n  {command} {words}")
    if FUND not in config.books:
        remedy = "run" if example_stocks() else "install taildiv's `examples` extra and run"
        note(f"\nTo see a fund in March 2020, {remedy} the demo in a new folder, with --dir.")


def _run_together(config: "Config") -> list["Showing"]:
    """Run the first book here, with a progress bar, and the others beside it."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from taildiv.service.demo.showing import show_book

    first, *others = config.books
    with ProcessPoolExecutor(2, get_context("spawn")) as pool, progress_bars() as progress:
        running = [pool.submit(show_book, config, name) for name in others]
        showings = [show_book(config, first, progress)]
        for future in running:
            progress("Books", len(showings), len(config.books))
            showings.append(future.result())
    return showings


def _show(config: "Config", showing: "Showing") -> None:
    from taildiv.core.results import formats as fmt
    from taildiv.service.demo.books import FUND, TITLES

    outcome, name = showing.outcome, showing.outcome.book
    say(f"\n{name}: {TITLES[name]}" if name in TITLES else f"\n{name}")
    if outcome.error:
        show_outcome(outcome)
        return
    if name != FUND:
        say(_comparison(config, name))
    for report in showing.reports:
        status = f": {report.status.title} ({report.status.reason})" if name == FUND else ""
        say(f"Report of {fmt.day(report.day)}{status}")
        say("\n".join(f"  {page}" for page in report.pages))
    warn(f"{name}: {text}" for text in outcome.problems)
    # Decades of real prices have pegs and crashes, which would bury what a newcomer came for.
    if remarks := len({*outcome.warnings, *outcome.notes}):
        say(f"The run made {count(remarks, 'remark')}; `query runs --book {name}` has the text.")


def _comparison(config: "Config", name: str) -> str:
    from taildiv.core.results.selection import Selection
    from taildiv.service.cli.tables import comparison_text
    from taildiv.service.query.request import Request
    from taildiv.service.query.tables import query
    from taildiv.service.store.database import Store

    with Store(config.database, config.folder) as store, store.read() as session:
        return comparison_text(query("summary", Request(session, name, Selection())))


def _next_steps(config: "Config") -> list[tuple[str, str]]:
    from taildiv.service.demo.books import FUND, WORST_DAY

    serve = ("The dashboard", "serve")
    if FUND not in config.books:
        first = shlex.quote(next(iter(config.books)))
        return [("The strategies, year by year", f"query summary --book {first} --by year"), serve]
    return [
        (
            "The least trading that would have met the limits that evening",
            f"whatif --book {FUND} --date {WORST_DAY} --to-limit",
        ),
        (
            "Which holdings made the loss",
            f"query attribution --book {FUND} --strategy actual --from 2020-02-20 --to {WORST_DAY}",
        ),
        serve,
    ]


def _program() -> str:
    """Name the command as it can be typed; after `make demo` it is not on the path."""
    called, found = Path(sys.argv[0]), shutil.which("taildiv")
    if called.name != "taildiv" or (found and called.resolve() == Path(found).resolve()):
        return "taildiv"
    return shlex.quote(sys.argv[0])
