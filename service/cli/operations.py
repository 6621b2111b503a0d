"""Commands for running the service: `serve`, `check`, `backup` and `restore`."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from taildiv.core.wording import count, some
from taildiv.service.cli.console import progress_bars, say
from taildiv.service.cli.options import Jobs
from taildiv.service.runtime.logs import configure_logging


def serve(
    context: typer.Context,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Listen here, not on web.host.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Use this port, not web.port.")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Run every book on its schedule, and serve the dashboard and the API."""
    configure_logging(service=True)
    from taildiv.service.operations import serve as service

    service.serve(context.obj.config_path, host, port, jobs)


def check(
    context: typer.Context,
    send_test: Annotated[
        bool, typer.Option("--send-test", help="Also send a test message to every recipient.")
    ] = False,
) -> None:
    """Test the configuration, the store, the sources, mail and PDF."""
    from taildiv.service.operations.check import run_checks

    config, code = context.obj.config(), 0
    for result in run_checks(config, send_test, dt.datetime.now(dt.UTC)):
        say(f"{result.verdict:<8} {result.subject}: {result.detail}")
        code = max(code, result.exit_code)
    raise typer.Exit(code)


def backup(
    context: typer.Context,
    path: Annotated[
        str | None,
        typer.Argument(help="A new file or a folder; by default backups/ beside the config file."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Copy the store into one file, also while runs go on. Prints the file's path."""
    from taildiv.service.store.backup import back_up

    config = context.obj.config()
    target = config.folder / "backups" if path is None else Path(path).expanduser()
    if path is None or path.endswith(("/", "\\")) or target.is_dir():
        target /= f"taildiv-{dt.datetime.now(dt.UTC):%Y%m%dT%H%M%SZ}.db"
    with progress_bars() as progress:
        back_up(config.database, config.folder, target, force, progress)
    say(str(target))


def restore(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A file that `taildiv backup` wrote.")],
) -> None:
    """Fill an empty store, SQLite or PostgreSQL, from a backup."""
    from taildiv.service.store.backup import restore_backup

    config = context.obj.config()
    with progress_bars() as progress:
        names = restore_backup(file, config.database, config.folder, progress)
    say(f"Restored {count(len(names), 'book')}: {some(names)}.")
